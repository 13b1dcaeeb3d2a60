import { decodeLeniently } from '../api/decode-leniently.js';

export interface SplitUrl {
  user: string | undefined;
  password: string | undefined;
  /** What follows the credentials: host, port, database and options. */
  rest: string;
}

/**
 * Splits a URL at the `@` before its host. People paste passwords with `#`, `/`, `?` and `@` unescaped, which a URL
 * parser would take for the host, and then show in an error.
 */
export function splitCredentials(url: string): SplitUrl {
  const text = url.slice(url.indexOf('://') + 3);
  const hostFirst = /^(?:[^@:/?;]*|\[[^\]]*\])(?::\d+)?(?:\/[^@?]*)?[?;][\w ]+=/.test(text);
  const greedy = /^(.*?)@((?:[^@:/?;]*|\[[^\]]*\])(?::\d+)?(?:\/[^@?]*)?(?:[?;][\w ]+=.*)?)$/s.exec(text);
  const at = hostFirst ? -1 : (greedy?.[1]?.length ?? text.lastIndexOf('@'));
  if (at < 0) return { user: undefined, password: undefined, rest: text };
  const [user = '', ...password] = text.slice(0, at).split(':');
  return {
    user: decodeLeniently(user),
    password: password.length > 0 ? decodeLeniently(password.join(':')) : undefined,
    rest: text.slice(at + 1),
  };
}
