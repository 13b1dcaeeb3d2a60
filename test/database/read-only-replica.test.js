import { jest } from '@jest/globals';
import { Database } from '../../dist/database/database.js';
import { MssqlConnection } from '../../dist/dialects/mssql/connection.js';
import { engine, useDatabase } from '../support/database.js';

// No test has a replica of SQL Server, so the question that each new connection asks is replaced. PostgreSQL's standby
// is a real one, in test/database/failover.test.js.
(engine === 'mssql' ? describe : describe.skip)('a connection over TDS', () => {
  const database = useDatabase('SELECT 1');
  const { send } = MssqlConnection.prototype;
  let opened, instead, spy;

  beforeEach(async () => {
    instead = undefined;
    spy = jest.spyOn(MssqlConnection.prototype, 'send').mockImplementation(function (statements) {
      const replace = (each) => (instead && each.text.includes('Updateability') ? { ...each, text: instead } : each);
      return send.call(this, statements.map(replace));
    });
    opened = await Database.open(database.url, 3, { lock: 2000, reply: 30_000 });
  });
  afterEach(async () => {
    await opened.close();
    spy.mockRestore();
  });

  test('that was opened to a replica is not lent again once the primary has been reached', async () => {
    const { pool } = opened;
    const first = await pool.acquire();
    instead = `SELECT N'READ_ONLY'`;
    const onReplica = await pool.acquire();
    instead = undefined;
    const onPrimary = await pool.acquire();
    for (const connection of [first, onReplica, onPrimary]) connection.release();

    const again = await Promise.all([pool.acquire(), pool.acquire(), pool.acquire()]);
    for (const connection of again) connection.release();
    const isLent = ({ origin }) => again.some((connection) => connection.origin === origin);
    expect([first, onReplica, onPrimary].map(isLent)).toEqual([true, false, true]);
  });

  test('whose question fails does not keep its place in the pool', async () => {
    const pool = opened.withPool(1).pool;
    try {
      instead = `THROW 50000, N'No answer.', 1`;
      await expect(pool.acquire()).rejects.toThrow('No answer.');
      instead = undefined;
      const connection = await pool.acquire();
      expect(connection.origin.greeting.readOnly).toBe(false);
      connection.release();
    } finally {
      await pool.close();
    }
  });
});
