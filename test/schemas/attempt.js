import { either } from '../support/database.js';
import { writeOutcome } from '../support/guard.js';
import { withService } from '../support/service.js';
import { nodesOf } from './entities.js';
import { modelOf } from './model.js';
import { HOLDER, WRITER } from './oracle.js';
import { dump } from './sql.js';
import { withTables } from './tables.js';

const identify = ({ headers }) => ({
  user: headers['x-user'],
  types: headers['x-types']?.split(','),
  claims: { tid: headers['x-tenant'] },
});
const asTenant = (session, tenant) => (tenant ? session.with({ 'X-Tenant': tenant }) : session);

async function optimistically(caller, { type, path, data }) {
  if (type) return { reply: await caller.create(type, data), read: [] };
  const read = await caller.get(`/v1/entities/${path}`);
  if (read.status !== 200) return { reply: read, fault: 'refused to read' };
  const { version } = read.body;
  return { reply: await (data ? caller.put(path, data, version) : caller.remove(path, version)), read: [read.body] };
}

async function underLock(session, { changes, also }) {
  const granted = await session.tryLock([...changes.map(({ path }) => path), ...(also ? [also] : [])]);
  if (granted.status !== 201) return { reply: granted, fault: 'refused the lock' };
  const lock = granted.body;
  const reply = await session.save(lock, changes, Boolean(also));
  if (reply.status === 200 && also) {
    const next = await session.save(lock, { path: also, data: {} });
    if (next.status !== 200) await session.delete(`/v1/locks/${lock.id}`);
    return { reply, read: lock.entities, next: next.status };
  }
  if (reply.status === 200) return { reply, read: lock.entities };
  // This commits whatever the refusal has left in the lock's transaction.
  const again = await session.save(lock, { path: changes[0].path, data: {} });
  return { reply, read: lock.entities, fault: again.status !== 200 && `answered ${again.status} after a refusal` };
}

/** What plain SQL meets when it writes the row at this path. */
async function writePlainly(database, schema, path) {
  const { place, row } = nodesOf(schema, await dump(database, schema)).find((node) => node.path === path);
  const impatiently = either('SET LOCAL lock_timeout = 1;', '');
  database.plainWriter ??= await database.outsider();
  return writeOutcome(
    database.plainWriter,
    `${impatiently} UPDATE ${place.table} SET note = -1 WHERE tag = ${row.tag}`,
  );
}

/** Builds the schema with these rows, serves it, and gives `use` a function that makes an edit and reports on it. */
export function withSchema(database, strategy, schema, state, use) {
  return withTables(database, schema, state, (databaseUrl, addGuard) =>
    withService(database, { databaseUrl, strategy, model: modelOf(schema), router: { identify } }, async (api) => {
      await addGuard();
      const writer = await api.with({ 'X-User': WRITER }).session(WRITER);
      const holder = await api.with({ 'X-User': HOLDER }).session(HOLDER);
      return use(async (edit) => {
        const { changes, via, held, types, tenant } = edit;
        const lock = held && (await asTenant(holder, held.tenant).lock(held.path, { mode: held.mode }));
        const plainWrite = held && schema.guard && (await writePlainly(database, schema, held.path));
        const caller = asTenant(types ? writer.with({ 'X-Types': types.join() }) : writer, tenant);
        const { reply, ...seen } = await (via === 'lock'
          ? underLock(caller, edit)
          : optimistically(caller, changes[0]));
        if (lock) await asTenant(holder, held.tenant).unlock(lock);
        const { status, body } = reply;
        const entities = status < 300 ? (body.entities ?? (body.data ? [body] : [])) : [];
        const errors = api.log.splice(0).filter(({ level }) => level === 'error');
        return { ...seen, plainWrite, status, body, entities, errors, after: await dump(database, schema) };
      });
    }),
  );
}
