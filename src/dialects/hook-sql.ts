import type { DatabaseError } from '../database/database-error.js';
import type { Statement } from '../database/statement.js';

export type Verdict =
  /** @param because A clause. */
  | { kind: 'refused'; because: string }
  /** It may leave something on the connection, which therefore must not be used again. */
  | { kind: 'lasting' }
  | { kind: 'plain' };

/** Keeps a hook's SQL inside its transaction. It stops mistakes; a hook is trusted code, so it need not stop malice. */
export interface HookSql {
  judge(text: string): Verdict;
  /** The statement was prepared before its tables changed, and would work now. */
  isStalePlan(error: DatabaseError): boolean;
  /** Go before a hook's first statement. */
  before: Statement[];
  /** Go behind each of its statements, and fail if that has ended the transaction. */
  afterEach: Statement[];
  /** Go behind its last statement, and restore the settings that the service relies on. */
  after: Statement[];
}

const WORD_OR_SIGN = String.raw`[\p{L}_@#][\p{L}\p{N}_@#$]*|\S`;

/** Comments nest on both engines. */
function endOfComment(text: string, from: number): number {
  const marks = /\/\*|\*\//g;
  marks.lastIndex = from;
  for (let depth = 1; depth > 0;) {
    const mark = marks.exec(text);
    if (!mark) return text.length;
    depth += mark[0] === '/*' ? 1 : -1;
  }
  return marks.lastIndex;
}

/**
 * Makes a function that splits SQL into words in upper case and signs. It drops comments, and gives `'` for each
 * string or quoted name.
 * @param quoted Matches the engine's strings and quoted names.
 */
export function tokenizer(quoted: RegExp): (text: string) => string[] {
  const pattern = new RegExp(String.raw`--[^\r\n]*|/\*|(?<quoted>${quoted.source})|${WORD_OR_SIGN}`, 'gu');
  return (text) => {
    const tokens: string[] = [];
    pattern.lastIndex = 0;
    for (let match; (match = pattern.exec(text));) {
      if (match[0] === '/*') pattern.lastIndex = endOfComment(text, pattern.lastIndex);
      else if (match.groups?.quoted) tokens.push("'");
      else if (!match[0].startsWith('--')) tokens.push(match[0].toUpperCase());
    }
    return tokens;
  };
}
