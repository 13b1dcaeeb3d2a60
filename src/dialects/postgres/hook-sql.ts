import { sql, type Statement } from '../../database/statement.js';
import { type HookSql, tokenizer, type Verdict } from '../hook-sql.js';

const tokensOf = tokenizer(
  /[eE]'(?:[^'\\]|\\[^]|'')*'|'[^']*'|"[^"]*"|(?<tag>\$(?:[\p{L}_][\p{L}\p{N}_]*)?\$)[^]*?\k<tag>/u,
);

const FEATURE_NOT_SUPPORTED = '0A000';

// These match the tokens of a statement, joined by spaces.
const CONTROLS_TRANSACTION = /^(BEGIN|START|COMMIT|END|ROLLBACK|ABORT|SAVEPOINT|RELEASE|PREPARE TRANSACTION)\b/;
/** COPY leaves the protocol of queries, and the others drop the service's prepared statements. */
const BREAKS_CONNECTION = /^(COPY|DEALLOCATE|DISCARD)\b/;
const CHANGES_SESSION =
  /^(SET (?!LOCAL |CONSTRAINTS )|(RESET|LISTEN|PREPARE|LOAD)\b)|\bPG_(TRY_)?ADVISORY_LOCK(_SHARED)? \(/;
const MAY_CHANGE_SESSION = /^(DO|CREATE|DECLARE)\b|\bINTO (LOCAL |GLOBAL )?TEMP(ORARY)?\b/;

/** Whether a call of `set_config` has anything but `true`, for local, as its last argument. */
function setsConfigForSession(tokens: string[]): boolean {
  return tokens.some((token, start) => {
    if (token !== 'SET_CONFIG') return false;
    let depth = 0;
    const call = tokens.slice(start + 1);
    const end = call.findIndex((each) => (depth += Number(each === '(') - Number(each === ')')) === 0);
    return call[end - 1] !== 'TRUE';
  });
}

function judge(text: string, pooled: boolean): Verdict {
  const tokens = tokensOf(text);
  const code = tokens.join(' ').replace(/^(; ?)+|( ;)+$/g, '');
  const refused = (because: string): Verdict => ({ kind: 'refused', because });
  if (code.includes(';')) return refused('it has several statements');
  if (CONTROLS_TRANSACTION.test(code)) return refused('only the service may control the transaction');
  if (BREAKS_CONNECTION.test(code)) return refused("it would disturb the service's connection");
  const changesSession = CHANGES_SESSION.test(code) || setsConfigForSession(tokens);
  if (changesSession && pooled) {
    return refused("it would outlast the transaction and reach the pooler's other clients. Use a form that is local");
  }
  return { kind: changesSession || MAY_CHANGE_SESSION.test(code) ? 'lasting' : 'plain' };
}

/**
 * No routine can end a transaction block, so nothing needs checking behind a statement.
 * @param settings Applies the service's settings.
 */
export function hookSql(settings: Statement, pooled: boolean): HookSql {
  // The service's DateStyle names only the output format, and would keep a hook's order of day and month.
  const dateOrder = sql(`SELECT set_config('DateStyle', NULL, ${pooled})`);
  return {
    judge: (text) => judge(text, pooled),
    isStalePlan: ({ code }) => code === FEATURE_NOT_SUPPORTED,
    before: [],
    afterEach: [],
    after: [dateOrder, settings],
  };
}
