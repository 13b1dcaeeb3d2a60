import { DatabaseError } from '../../dist/database/database-error.js';
import { sql } from '../../dist/database/statement.js';
import { Transaction } from '../../dist/database/transaction.js';

export const control = {
  begin: () => [sql('begin')],
  commit: sql('commit'),
  rollback: sql('rollback'),
  savepoint: sql('savepoint'),
  rollbackToSavepoint: sql('undo'),
  probe: sql('probe'),
  restartDeadline: [],
  lockNames: (names) => sql(`lock ${names.join('+')}`),
  lockEach: (locks) => sql(`lock ${locks.map(([name]) => name).join('+')}`),
  hooks: { judge: () => ({ kind: 'plain' }), before: [], afterEach: [], after: [] },
};

/**
 * A transaction whose connection only records its round trips, for tests of the order in which statements are sent.
 * @param failures By a statement's text, the kind of its failure; `silence` for no answer.
 */
export function scriptedTransaction(failures = {}, replyTimeoutMs = 60_000) {
  let cut;
  const connection = {
    trips: [],
    closed: false,
    releases: 0,
    async send(statements) {
      connection.trips.push(statements.map(({ text }) => text).join(', '));
      const results = [];
      for (const { text } of statements) {
        let kind = failures[text];
        if (kind === 'silence') kind = await new Promise((resolve) => (cut = resolve));
        if (kind) return { results, error: new DatabaseError(kind, `${text} failed`) };
        results.push({ rows: [[text]], count: 1 });
      }
      return { results };
    },
    destroy() {
      connection.closed = true;
      cut?.('unavailable');
    },
    release: () => connection.releases++,
  };
  return { connection, transaction: new Transaction(connection, control, 'write', replyTimeoutMs, { answered() {} }) };
}
