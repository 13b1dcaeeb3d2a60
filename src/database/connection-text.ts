import { SetupError } from '../api/setup-error.js';

/** A setting's name as it was written, and its value. */
export type Pair = [name: string, value: string];

/** In lower case without spaces, so that the spellings of different drivers meet. */
export const fold = (name: string): string => name.toLowerCase().replace(/[\s_-]/g, '');

export const isUrl = (text: string): boolean => /^[\w:+]+:\/\//.test(text);

/** libpq's `host=db dbname=shop`, in which spaces part the settings. */
export const isLibpqList = (text: string): boolean =>
  /^(?!(?:server|addr|address)\b)[a-z_]+\s*=\s*(?:'(?:\\.|[^'\\])*'|[^\s;]*)(?:\s+[a-z_]+\s*=|$)/s.test(text);

/** Removes what is pasted along with a connection string: `NAME=` from a .env file, `psql`, and quotes around it all. */
export function unwrap(pasted: string): string {
  const text = pasted.trim().replace(/^(?:psql\s+|(?:export\s+)?[A-Z_]+_UR[LI]=)/, '');
  return /^(["'`])(.*)\1$/s.exec(text)?.[2]?.trim() ?? text;
}

const NAME = String.raw`(?<name>(?:[^=;]|==)+)=(?!=)`;
const QUOTED = String.raw`(?<quoted>"(?:[^"]|"")*"|'(?:[^']|'')*'|\{(?:[^}]|\}\})*\})\s*`;
const PLAIN = String.raw`(?<plain>(?![\s"'])[^;]*)`;
const SETTING = new RegExp(String.raw`${NAME}\s*(?:${QUOTED}|${PLAIN})(?:;[\s;]*|$)`, 'gy');

function unquote(quoted: string): string {
  const close = quoted.slice(-1);
  return quoted.slice(1, -1).replaceAll(close + close, close);
}

/** `Name=value;Other="a;b"` as .NET reads it, and a whole value in `{braces}` as ODBC and JDBC read it. */
export function semicolonPairs(list: string): Pair[] {
  const text = list.replace(/^[\s;]+/, '');
  const matches = [...text.matchAll(SETTING)];
  if (matches.reduce((length, [whole]) => length + whole.length, 0) < text.length) {
    throw new SetupError(
      'The connection string is malformed. Write Name=value;Name=value, with a value that holds ; or quotes in "double quotes".',
    );
  }
  return matches.map((match) => {
    const { name, quoted, plain } = match.groups as { name: string; quoted?: string; plain: string };
    return [name.trim(), quoted === undefined ? plain.trim() : unquote(quoted)];
  });
}

const SQL_SERVER_ADDRESS = ['server', 'datasource', 'addr', 'address', 'networkaddress'];
const NPGSQL_ONLY = ['sslmode', 'searchpath', 'rootcertificate', 'includeerrordetail', 'maximumpoolsize'];
/** The server's, PgBouncer's and Supavisor's. */
const POSTGRES_PORTS = ['5432', '6432', '6543'];

/** Npgsql also takes `Server=`, so its strings are told from SQL Server's by their other settings. */
function engineOfList(text: string): 'postgres' | 'mssql' | undefined {
  const settings = new Map(semicolonPairs(text).map(([name, value]) => [fold(name), value]));
  if (!SQL_SERVER_ADDRESS.some((name) => settings.has(name))) return settings.has('host') ? 'postgres' : undefined;
  const npgsql = NPGSQL_ONLY.some((name) => settings.has(name));
  return npgsql || POSTGRES_PORTS.some((port) => port === settings.get('port')) ? 'postgres' : 'mssql';
}

/** @throws SetupError if the text is for neither engine. */
export function engineOf(text: string): 'postgres' | 'mssql' {
  if (/^(jdbc:postgresql:|postgres(ql)?(\+\w+)?:\/\/)/i.test(text) || isLibpqList(text)) return 'postgres';
  if (/^(mssql(\+\w+)?|(jdbc:)?sqlserver):\/\//i.test(text)) return 'mssql';
  const engine = text.includes('=') && !isUrl(text) ? engineOfList(text) : undefined;
  if (engine) return engine;
  throw new SetupError(
    `The database URL ${text === '' ? 'is empty' : 'has no known form'}. Use postgres://user:password@host/database, mssql://user:password@host/database or "Server=host;Database=name;User Id=user;Password=password".`,
  );
}
