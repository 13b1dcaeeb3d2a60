// A program written against release 0.1.0. It is only compiled, and must go on compiling as it stands.
import express from 'express';
import {
  type BeforeSave,
  ConcurrencyManager,
  createLockService,
  createRouter,
  type Data,
  EntityLockError,
  ExactNumber,
  type IEntity,
  type Limits,
  type Logger,
  type ModelConfig,
  parseJson,
  SetupError,
  stringifyJson,
} from 'entity-lock';
import { type ClientLock, type Edit, LockClient, type LockEvent } from 'entity-lock/client';

const model: ModelConfig = {
  entities: {
    invoices: {
      table: { schema: 'sales', name: 'invoices' },
      hidden: ['secret'],
      readOnly: ['total'],
      unique: [['number']],
      children: { address: { table: 'addresses', foreignKey: ['invoice_id'], one: true } },
    },
  },
};
const hidden: string[] | undefined = model.entities.invoices.hidden;

const invoices: BeforeSave = async ({ path, before, data, user, refuse, query }) => {
  if (before?.paid) refuse(`${path} is paid`, '/paid');
  const [[limit]] = await query`SELECT credit FROM users WHERE name = ${user}`;
  if (data) return { ...data, limit };
};
const logger: Logger = { info() {}, warn() {}, error: (fields, message) => console.error(message, fields, hidden) };
const limits: Partial<Limits> = { maxLocks: 5, maxHold: 60 };

const service = await createLockService({
  databaseUrl: 'postgres://localhost/shop',
  strategy: 'lease',
  beforeSave: { invoices },
  model,
  logger,
  ...limits,
}).catch((error: unknown) => Promise.reject(error instanceof SetupError ? error.message : error));
express().use(
  '/locks',
  createRouter(service, {
    apiKeys: ['key'],
    jwt: { jwksUrl: 'url', issuer: 'issuer', audience: 'audience' },
    identify: (request) => (request.ip ? { user: request.ip, readOnly: true, types: null } : undefined),
    console: false,
  }),
);

const { token } = await service.openSession({ user: 'a', ttlSeconds: 60 });
const grant = await service.lock(token, { paths: ['invoices/1'], mode: 'exclusive' }, AbortSignal.timeout(1));
const data: Data = { ...grant.entities[0].data, price: new ExactNumber('1.10'), extra: parseJson('[]') };
await service.save(token, grant.id, { changes: [{ path: 'invoices/1', data }], keepLock: grant.created });
await service.update('invoices/1', data, ['one', 'other'], { user: 'a' });
const unsubscribe = await service.subscribe((event: LockEvent) => console.log(event.lock?.fence), 'invoices');
unsubscribe();
const invoice: IEntity = service.entity('invoices/1');
const gate = new ConcurrencyManager<string>((a, b) => a === b);
const version: string = await gate.run('name', async () => (await invoice.lock(token, 'shared')).version);

const client = new LockClient({ url: '/locks', credential: async () => 'key', fetch });
const session = await client.resumeSession((await client.openSession({ user: 'b' })).token);
const markPaid: Edit = (entity, lost) => (lost.aborted ? undefined : { ...entity, paid: true });
const edited = await session.edit('invoices/1', markPaid, { waitMs: 5000 });
console.log(edited.acquired ? stringifyJson(edited.entity.data.paid, 2) : edited.holders[0]?.user);

const result = await session.lock(['invoices/1', 'invoices/2'], { mode: 'shared' });
// @ts-expect-error Contention has no lock.
const lock: ClientLock = result.lock;
try {
  await lock.save([{ path: 'invoices/2', delete: true, version }], { keepLock: true });
} catch (error) {
  if (!(error instanceof EntityLockError)) throw error;
  if (error.code === 'invalid') throw new EntityLockError('bad-request', `${error.status}`, error.details);
} finally {
  await lock.unlock();
}
for await (const { type, paths } of await client.events({ path: 'invoices' })) console.log(type, paths.join());
await client.update('invoices/1', (await client.list('invoices', { limit: 1 })).items[0].data, version);
await Promise.all([session.close(), service.close()]);
