// An invoice and its positions as typed classes, on the sample schema. Run it after `npm run build`, with the URL of a
// database that has sql/ENGINE/sample.sql in DATABASE_URL:
//
//   node examples/invoice/invoice.ts        (on Node 20: npx tsx examples/invoice/invoice.ts)
//
// model.ts is what `entity-lock types` prints for the model below.
import {
  createLockService,
  type EntityByPath,
  EntityLockError,
  type IEntity,
  type StartedLockService,
} from 'entity-lock';
import type { Model } from './model.js';

type InvoiceTypes = Model['entities']['invoices'];
type PositionTypes = InvoiceTypes['children']['positions'];

/** Whoever holds a lock is named by the token of their session. */
type Token = string;

class InvoicePosition implements IEntity<Token, PositionTypes['data'], PositionTypes['change'], PositionTypes['data']> {
  readonly #entity: EntityByPath<Model, `invoices/${number}/positions/${number}`>;

  constructor(entity: EntityByPath<Model, `invoices/${number}/positions/${number}`>) {
    this.#entity = entity;
  }

  async lock(holder: Token): Promise<PositionTypes['data']> {
    return (await this.#entity.lock(holder)).data;
  }

  async save(holder: Token, change: PositionTypes['change']): Promise<PositionTypes['data']> {
    return (await this.#entity.save(holder, change)).data;
  }

  unlock(holder: Token): Promise<void> {
    return this.#entity.unlock(holder);
  }
}

/** A lock on an invoice covers all its positions. */
class Invoice implements IEntity<Token, InvoiceTypes['data'], InvoiceTypes['change'], InvoiceTypes['data']> {
  readonly #entity: EntityByPath<Model, `invoices/${number}`>;

  constructor(service: StartedLockService<Model>, id: number) {
    this.#entity = service.entity(`invoices/${id}`);
  }

  position(id: number): InvoicePosition {
    return new InvoicePosition(this.#entity.child('positions', id));
  }

  async lock(holder: Token): Promise<InvoiceTypes['data']> {
    return (await this.#entity.lock(holder)).data;
  }

  async save(holder: Token, change: InvoiceTypes['change']): Promise<InvoiceTypes['data']> {
    return (await this.#entity.save(holder, change)).data;
  }

  unlock(holder: Token): Promise<void> {
    return this.#entity.unlock(holder);
  }
}

const service = await createLockService<Model>({
  databaseUrl: process.env.DATABASE_URL ?? 'postgres://localhost/sample',
  model: { entities: { invoices: { table: 'invoices', children: { positions: { table: 'invoice_positions' } } } } },
});
const invoice = new Invoice(service, 1);
const sales = await service.openSession({ user: 'sales' });
const accounts = await service.openSession({ user: 'accounts' });
// This session sends no heartbeats, so it ends two seconds after its last request.
const warehouse = await service.openSession({ user: 'warehouse', ttlSeconds: 2 });
const expiry = new Promise<string | null>((resolve) => {
  void service.subscribe(({ type, user }) => type === 'expired' && resolve(user));
});

// Two users hold different positions of one invoice.
await invoice.position(1).lock(sales.token);
await invoice.position(2).lock(warehouse.token);

// A third is refused the whole invoice, and is told who is in the way.
try {
  await invoice.lock(accounts.token);
} catch (error) {
  if (!(error instanceof EntityLockError)) throw error;
  console.log(error.code, error.details.holders?.map(({ user }) => user).join()); // locked sales,warehouse
}

// One of them saves and unlocks.
const { quantity } = await invoice.position(1).save(sales.token, { quantity: 12 });
await invoice.position(1).unlock(sales.token);
console.log(quantity); // 12

// The other forgets its lock, and the reaper frees it.
console.log(await expiry); // warehouse

const { positions } = await invoice.lock(accounts.token);
const { note } = await invoice.save(accounts.token, { note: `${positions[0]?.quantity} pieces checked` });
await invoice.unlock(accounts.token);
console.log(note); // 12 pieces checked

await service.close();
