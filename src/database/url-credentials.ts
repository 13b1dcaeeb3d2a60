import { decodeLeniently } from '../api/decode-leniently.js';
import type { Pair } from './connection-text.js';

export interface SplitUrl {
  user: string | undefined;
  password: string | undefined;
  /** What follows the credentials: host, port, database and options. */
  rest: string;
}

const HOST = String.raw`(?:[^@:/?;,[]*|\[[^\]@]*\])(?::\d+)?`;
const PLACE = String.raw`${HOST}(?:,${HOST})*(?:/[^@?]*)?`;
const OPTIONS = String.raw`[?;][\w .+-]+=`;
const HOST_FIRST = new RegExp(`^${PLACE}${OPTIONS}`);
const CREDENTIALS_FIRST = new RegExp(`^(.*?)@${PLACE}(?:${OPTIONS}.*)?$`, 's');

/**
 * Splits a URL at the `@` before its host. People paste passwords with `#`, `/`, `?` and `@` unescaped, which a URL
 * parser would take for the host, and then show in an error.
 */
export function splitCredentials(url: string): SplitUrl {
  const text = url.slice(url.indexOf('://') + 3);
  const at = HOST_FIRST.test(text) ? -1 : (CREDENTIALS_FIRST.exec(text)?.[1]?.length ?? text.lastIndexOf('@'));
  if (at < 0) return { user: undefined, password: undefined, rest: text };
  const [user = '', ...password] = text.slice(0, at).split(':');
  return {
    user: decodeLeniently(user),
    password: password.length > 0 ? decodeLeniently(password.join(':')) : undefined,
    rest: text.slice(at + 1),
  };
}

/** Whether an `@` follows a URL's nth setting, which may then have been meant as part of the password. */
export function precedesAt(pairs: Pair[], index: number): boolean {
  return pairs.slice(index).some((pair) => pair.join().includes('@'));
}
