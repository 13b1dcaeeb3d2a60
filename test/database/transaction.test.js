import { sql } from '../../dist/database/statement.js';
import { scriptedTransaction } from '../support/scripted-connection.js';

const ENDED = 'after its commit or rollback';

test('all that is given before the caller waits travels in one round trip, in order', async () => {
  const { transaction, connection } = scriptedTransaction();
  transaction.defer(sql('a'));
  const later = Promise.resolve().then(() => transaction.execute(sql('c')));
  const results = await Promise.all([transaction.execute(sql('b')), later]);
  await transaction.commit();
  await transaction.rollback();
  expect(results.map(({ rows }) => rows[0][0])).toEqual(['b', 'c']);
  expect([connection.trips, connection.releases]).toEqual([['begin, a, b, c', 'commit'], 1]);
});

test.each(['commit', 'rollback'])('a statement given after %s throws at once, and is never sent', async (end) => {
  const { transaction, connection } = scriptedTransaction();
  const ending = transaction[end]();
  for (const wait of [undefined, ending]) {
    await wait;
    expect(() => transaction.execute(sql('late'))).toThrow(ENDED);
    expect(() => transaction.defer(sql('late'))).toThrow(ENDED);
  }
  expect(connection.trips).toEqual([`begin, ${end}`]);
});

test('a misplaced await fails its caller instead of reading outside the snapshot', async () => {
  const { transaction } = scriptedTransaction();
  const read = async () => (await undefined, transaction.execute(sql('select')));
  await expect(Promise.all([read(), transaction.commit()])).rejects.toThrow(ENDED);
});

test('after a failure nothing is sent, not even the commit, until the undo', async () => {
  const { transaction, connection } = scriptedTransaction({ bad: 'invalid' });
  transaction.savepoint();
  transaction.onUndo([sql('unlock')]);
  const first = await Promise.allSettled(['good', 'bad', 'next'].map((text) => transaction.execute(sql(text))));
  expect(first.map(({ reason }) => reason?.message)).toEqual([undefined, 'bad failed', 'bad failed']);
  await expect(transaction.commit()).rejects.toThrow('bad failed');
  const undoing = transaction.undo();
  expect(() => transaction.execute(sql('stray'))).toThrow(ENDED);
  await undoing;
  await transaction.execute(sql('again'));
  expect(connection.trips).toEqual(['begin, savepoint, good, bad, next', 'undo, unlock', 'again']);
  expect(transaction.restarts).toBe(0);
});

test('what was deferred behind a failure does not get ahead of the undo', async () => {
  const { transaction, connection } = scriptedTransaction({ bad: 'busy' });
  transaction.savepoint();
  await expect(transaction.execute(sql('bad'))).rejects.toThrow('bad failed');
  transaction.defer(sql('orphan'));
  await transaction.undo();
  expect(connection.trips.at(-1)).toBe('undo');
});

test('an undo whose savepoint is gone begins afresh, and says so', async () => {
  const { transaction, connection } = scriptedTransaction({ undo: 'other' });
  transaction.savepoint();
  await transaction.undo();
  await transaction.execute(sql('a'));
  expect([connection.trips.slice(1), transaction.restarts]).toEqual([['rollback', 'begin, a'], 1]);
});

test.each([
  ['write', 'unavailable'],
  ['commit', 'outcome-unknown'],
])('silence at the %s closes the connection, and is %s', async (silent, kind) => {
  const { transaction, connection } = scriptedTransaction({ [silent]: 'silence' }, 20);
  await expect(transaction.execute(sql('write')).then(() => transaction.commit())).rejects.toMatchObject({ kind });
  expect(transaction.lost).toBe(true);
  await transaction.rollback();
  expect(connection.releases).toBe(1);
});

test('a connection that cannot roll back, or was marked, is closed before it is given back', async () => {
  const [failing, marked] = [scriptedTransaction({ rollback: 'other' }), scriptedTransaction()];
  marked.transaction.closeAtEnd();
  await Promise.all([failing.transaction.rollback(), marked.transaction.commit()]);
  for (const { connection } of [failing, marked]) expect(connection).toMatchObject({ closed: true, releases: 1 });
});
