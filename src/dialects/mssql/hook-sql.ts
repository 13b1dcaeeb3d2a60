import { sql, type Statement } from '../../database/statement.js';
import { type HookSql, tokenizer, type Verdict } from '../hook-sql.js';
import { parameter } from './quote.js';

const tokensOf = tokenizer(/'[^']*'|"[^"]*"|\[(?:[^\]]|\]\])*\]/u);

// These match the tokens of a batch, joined by spaces. Statements need no separator, so a word may stand anywhere.
const CONTROLS_TRANSACTION = /(^| )(COMMIT|ROLLBACK|TRAN|TRANSACTION)( |$)/;
const ENDS_BATCH = /(^| )RETURN( |$)/;
const RUNS_TEXT = /(^| )(EXEC(UTE)? \(|SP_EXECUTESQL )/;
/** SET options, USE and local temporary tables are not among them: they end with the sp_executesql that sends them. */
const CHANGES_SESSION = /(^| )(SP_SET_SESSION_CONTEXT|SET CONTEXT_INFO|OPEN|CURSOR|##\S+)( |$)/;

function judge(text: string): Verdict {
  const outer = tokensOf(text).join(' ');
  const code = RUNS_TEXT.test(outer) ? tokensOf(text.replaceAll("'", ' ')).join(' ') : outer;
  if (CONTROLS_TRANSACTION.test(code)) {
    return { kind: 'refused', because: 'only the service may control the transaction' };
  }
  if (ENDS_BATCH.test(outer)) return { kind: 'refused', because: "RETURN would skip the service's statements" };
  const locksForSession = code.includes('SP_GETAPPLOCK') && /'session'/i.test(text);
  return { kind: locksForSession || CHANGES_SESSION.test(code) ? 'lasting' : 'plain' };
}

/**
 * A procedure can end the transaction, and even begin another. An application lock that was taken before shows it.
 * @param takeLock Takes a shared lock on `resource` for the transaction.
 */
export function hookSql(takeLock: Statement, resource: string): HookSql {
  const check = sql(
    `IF APPLOCK_MODE('public', ${parameter(1)}, 'Transaction') = 'NoLock' THROW 50000, N'A query of beforeSave has ended the transaction.', 1`,
    resource,
  );
  return { judge, isStalePlan: () => false, before: [takeLock], afterEach: [check], after: [] };
}
