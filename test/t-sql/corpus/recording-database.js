import { Database } from '../../../dist/database/database.js';
import { MssqlDialect } from '../../../dist/dialects/mssql/mssql-dialect.js';

const TIMEOUTS = { lock: 2000, reply: 30_000 };

/**
 * For code that builds a statement and sends it in one step. Its connections add what they are sent to the corpus, and
 * run nothing. A statement gets no rows, unless a pattern picks it out to lead the code into another branch.
 * @param replies Each is a pattern, and the rows or the DatabaseError for a statement that matches it.
 */
export function recordingDatabase(corpus, replies = []) {
  async function send(statements) {
    corpus.sent(statements);
    const results = [];
    for (const { text } of statements) {
      const reply = replies.find(([pattern]) => pattern.test(text))?.[1] ?? [];
      if (reply instanceof Error) return { results, error: reply };
      results.push({ rows: reply, count: reply.length });
    }
    return { results };
  }
  const dialect = new MssqlDialect('mssql://app:unused@unused/shop', TIMEOUTS);
  dialect.openPool = () => ({ acquire: async () => ({ send, closed: false, release() {}, destroy() {} }), close() {} });
  return new Database(dialect, 1, TIMEOUTS, false);
}

/** The dialect for a database without snapshot isolation, and for one with it. */
export function dialects(corpus) {
  return [false, true].map((snapshots) => Object.assign(recordingDatabase(corpus).dialect, { snapshots }));
}
