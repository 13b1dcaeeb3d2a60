import { loadModel, openDatabase } from '../../dist/service/open-model.js';
import { resolveLimits } from '../../dist/service/settings.js';
import { median, percentile, printTable, timed } from '../support/measure.js';

const ROWS = 100_000;
const SINGLE_ROWS = 2000;
const MOST_ROUNDS = 9;

/** Invoices up to 20,000 have five lines each. Those after 200,000 are for the leases, and no write touches them. */
const tablesIn = (schema) => `
  CREATE SCHEMA ${schema};
  CREATE TABLE ${schema}.invoices (id integer PRIMARY KEY, customer varchar(100) NOT NULL, total numeric(10, 2) NOT NULL);
  CREATE TABLE ${schema}.lines (id integer PRIMARY KEY, invoice_id integer NOT NULL REFERENCES ${schema}.invoices,
    price numeric(10, 2) NOT NULL, quantity integer NOT NULL);
  INSERT INTO ${schema}.invoices SELECT n, 'Customer ' || n, 4.95 FROM generate_series(1, ${ROWS + 20_000}) AS n;
  INSERT INTO ${schema}.lines SELECT n, 1 + n / 5, 0.99, 1 FROM generate_series(0, ${ROWS - 1}) AS n;
  CREATE INDEX ON ${schema}.lines (invoice_id);`;

const modelIn = (schema) => ({
  entities: { invoices: { table: `${schema}.invoices`, children: { lines: { table: `${schema}.lines` } } } },
});

/** A loop in the server, so that no round trip hides what the guard costs. */
const oneByOne = (write) => `DO $$ BEGIN FOR n IN 1..${SINGLE_ROWS} LOOP ${write}; END LOOP; END $$`;

const WRITES = {
  'UPDATE of 100,000 invoices': `UPDATE invoices SET total = total + 1 WHERE id <= ${ROWS}`,
  'UPDATE of 100,000 lines': 'UPDATE lines SET quantity = quantity + 1',
  'INSERT of 100,000 invoices': `INSERT INTO invoices SELECT -n, 'Customer ' || n, 0 FROM generate_series(1, ${ROWS}) AS n`,
  'INSERT of 100,000 lines': `INSERT INTO lines SELECT ${ROWS} + n, 1 + n / 5, 0.99, 1 FROM generate_series(0, ${ROWS - 1}) AS n`,
  'DELETE of 100,000 invoices': 'DELETE FROM invoices WHERE id > 20000',
  'DELETE of 100,000 lines': 'DELETE FROM lines',
  '2,000 UPDATEs of one invoice': oneByOne('UPDATE invoices SET total = total + 1 WHERE id = n'),
  '2,000 UPDATEs of one line': oneByOne('UPDATE lines SET quantity = quantity + 1 WHERE id = n'),
  '2,000 INSERTs of one invoice': oneByOne(`INSERT INTO invoices VALUES (-n, 'Customer', 0)`),
  '2,000 INSERTs of one line': oneByOne('INSERT INTO lines VALUES (-n, n, 0.99, 1)'),
  '2,000 DELETEs of one invoice': oneByOne('DELETE FROM invoices WHERE id = 20000 + n'),
  '2,000 DELETEs of one line': oneByOne('DELETE FROM lines WHERE id = n'),
};

/** The guard reads a lease's other rows only once a row key matches, and none of these does. */
const unrelatedLeases = (count) => `
  DELETE FROM entity_lock.lock_paths WHERE lock_id = 'unrelated';
  INSERT INTO entity_lock.lock_paths
  SELECT md5(n::text), 'unrelated', n, 'invoices', 'invoices' || chr(31) || 200000 + n FROM generate_series(1, ${count}) AS n`;

async function installGuard(url, model) {
  const database = await openDatabase(url, resolveLimits({}, 'transaction'), 'transaction');
  try {
    await database.run('write', database.dialect.guard.install(await loadModel(database, model)));
  } finally {
    await database.close();
  }
}

async function timeWrite({ query }, schema, write) {
  await query(`BEGIN; SET LOCAL search_path = ${schema}`);
  const time = await timed(() => query(write));
  await query('ROLLBACK');
  await query(`VACUUM ${schema}.invoices, ${schema}.lines`);
  return time;
}

/** Each write goes to two copies of the tables in turn, so that a slow spell of the machine hits both alike. */
export async function guard({ servers, database, settings }) {
  // A service creates the lease schema.
  await servers.service('lease');
  await servers.stop();
  await database.query(tablesIn('plain') + tablesIn('guarded'));
  await database.query('VACUUM ANALYZE');
  await installGuard(database.url, modelIn('guarded'));

  for (const leases of [100, 100_000]) {
    await database.query(unrelatedLeases(leases));
    const rows = [];
    for (const [name, write] of Object.entries(WRITES)) {
      const [plain, guarded] = [[], []];
      while (plain.length < Math.min(settings.rounds, MOST_ROUNDS)) {
        plain.push(await timeWrite(database, 'plain', write));
        guarded.push(await timeWrite(database, 'guarded', write));
      }
      const ratios = guarded.map((time, round) => time / plain[round]);
      rows.push({
        '': name,
        'no guard, ms': median(plain).toFixed(0),
        'guard, ms': median(guarded).toFixed(0),
        ratio: median(ratios).toFixed(1),
        'middle half': [0.25, 0.75].map((share) => percentile(ratios, share).toFixed(1)).join(' to '),
      });
    }
    printTable(`The guard, beside ${leases.toLocaleString('en')} leases on other invoices`, rows);
  }
  await database.query(`${unrelatedLeases(0)}; DROP SCHEMA plain, guarded CASCADE`);
}
