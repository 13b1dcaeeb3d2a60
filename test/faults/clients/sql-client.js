import { flatten, newKey, tableOf } from './edit.js';

const keysOf = (path) => path.match(/\d+/g).map(Number);

/** Top-down, one statement a table. Undefined if the row is gone. */
export async function selectEntity(connection, path, statement = (table, rest) => `SELECT * FROM ${table} ${rest}`) {
  const select = (table, column, keys) =>
    connection.query(statement(table, `WHERE ${column} IN (${keys}) ORDER BY id`));
  const [data] = await select(tableOf(path), 'id', keysOf(path).at(-1));
  if (!data) return undefined;
  if (tableOf(path) === 'orders') data.lines = await select('lines', 'order_id', data.id);
  const lines = data.lines ?? [data];
  const notes =
    lines.length > 0
      ? await select(
          'notes',
          'line_id',
          lines.map(({ id }) => id),
        )
      : [];
  for (const line of lines) line.notes = notes.filter((note) => note.line_id === line.id);
  return { path, data, rows: flatten(path, data) };
}

/** Deletes bottom-up, then the rest top-down. Every value is the harness's own. */
export function statementsOf({ intent, base }) {
  const rows = base[0]?.rows ?? {};
  const paths = Object.keys(intent).sort();
  const deleted = paths.filter((path) => intent[path] === null).reverse();
  return [...deleted, ...paths.filter((path) => intent[path] !== null)].map((path) => {
    const [id, parentId] = keysOf(path).reverse();
    const [table, op] = [tableOf(path), intent[path]];
    if (op === null) return `DELETE FROM ${table} WHERE id = ${id}`;
    if (path in rows) return `UPDATE ${table} SET op = '${op}' WHERE id = ${id}`;
    return `INSERT INTO ${table} VALUES (${id}, ${parentId}, '${path}', '${op}')`;
  });
}

/** Another application: it knows nothing of the service, and is correct by row locks of its own. */
export function sqlClient(workload, random) {
  return applicationClient(workload, random, async (connection) => {
    const entity = await selectEntity(connection, workload.pickPath(random), workload.rig.database.locking);
    return entity && workload.plan('sql', [entity], random).write;
  });
}

/** Another application that adds a note to a line, and locks nothing first. Only the guard makes that safe. */
export function insertingClient(workload, random) {
  return applicationClient(workload, random, () => {
    const line = workload.pickPath(random);
    if (tableOf(line) !== 'lines') return undefined;
    const op = workload.nextOp();
    return workload.record(op, 'insert', [], { [`${line}/notes/${newKey()}`]: op });
  });
}

/** @param plan Records the next write, within its transaction. It returns nothing if there is none to make. */
function applicationClient(workload, random, plan) {
  const { database } = workload.rig;
  let connection;

  async function transact() {
    await connection.query(database.begin);
    const write = await plan(connection);
    if (!write) return connection.query('ROLLBACK');
    write.outcome = 'rolled-back';
    try {
      for (const statement of statementsOf(write)) await connection.query(statement);
    } catch (error) {
      if ((error.code === '55P03' && error.constraint === 'entity_lock_guard') || error.number === 50423)
        write.outcome = 'guarded';
      throw error;
    }
    write.outcome = 'no-reply';
    await connection.query('COMMIT');
    Object.assign(write, { outcome: 'saved', repliedAt: performance.now() });
  }

  async function disconnect() {
    await connection?.end();
    connection = undefined;
  }

  async function step() {
    await workload.rest(random.below(50));
    try {
      connection ??= await database.connect();
      await transact();
      return true;
    } catch {
      await connection?.query('ROLLBACK').catch(disconnect);
      return false;
    }
  }

  return Object.assign(step, { finish: disconnect });
}
