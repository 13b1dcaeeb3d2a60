import { decodeLeniently } from '../../api/decode-leniently.js';
import { SetupError } from '../../api/setup-error.js';
import { ConnectionSettings, unsupported } from '../../database/connection-settings.js';
import { isLibpqList, isUrl, type Pair, semicolonPairs } from '../../database/connection-text.js';
import { precedesAt, splitCredentials } from '../../database/url-credentials.js';
import { type Settings, vocabulary } from './connection-keywords.js';

const LIBPQ_SETTING = /([^\s=]+)\s*=\s*(?:'((?:\\.|[^'\\])*)'|(?!')((?:\\.|[^\s\\])*))(?:\s+|$)/gsy;

function libpqPairs(text: string): Pair[] {
  const matches = [...text.matchAll(LIBPQ_SETTING)];
  if (matches.reduce((length, [whole]) => length + whole.length, 0) < text.length) {
    throw new SetupError(
      "The connection string is malformed. Write host=… dbname=… user=… password='…', with \\ before a quote in a value.",
    );
  }
  return matches.map(([, name, quoted, plain]) => [String(name), String(quoted ?? plain).replace(/\\(.)/gs, '$1')]);
}

function urlSettings(url: string): Settings {
  const { user, password, rest } = splitCredentials(url);
  const [, hosts, path, query] = /^([^/?#]*)(?:\/([^?#]*))?(?:\?([^#]*))?/s.exec(rest) ?? [];
  const pairs = [...new URLSearchParams(query)];
  const settings = new ConnectionSettings(vocabulary, pairs, (index) => precedesAt(pairs, index));
  // As with libpq, a parameter wins over the place that the URL names, but a port that it names still counts.
  if (settings.text('host')) settings.setDefault('port', /:(\d+)$/.exec(hosts ?? '')?.[1]);
  settings.setDefault('host', hosts && decodeLeniently(hosts));
  settings.setDefault('dbname', path && decodeLeniently(path));
  settings.set('user', user);
  settings.set('password', password);
  if (settings.flag('Trust Server Certificate')) {
    throw unsupported('trustServerCertificate', 'In a URL, write sslmode=no-verify.');
  }
  return settings;
}

export interface Form {
  settings: Settings;
  /** What the driver that this form comes from does when nothing says how to secure the connection. */
  defaultMode: 'disable' | 'prefer';
}

/** A URL as node-postgres, Prisma or JDBC write it, libpq's `host=… dbname=…`, or Npgsql's `Host=…;Database=…`. */
export function readForm(text: string): Form {
  const jdbc = /^jdbc:postgresql:(\/\/)?(.*)$/is.exec(text);
  if (jdbc) return { settings: urlSettings(`postgres://${jdbc[1] ? '' : '/'}${jdbc[2]}`), defaultMode: 'prefer' };
  if (isUrl(text)) return { settings: urlSettings(text), defaultMode: 'disable' };
  const pairs = isLibpqList(text) ? libpqPairs(text) : semicolonPairs(text);
  return { settings: new ConnectionSettings(vocabulary, pairs), defaultMode: 'prefer' };
}
