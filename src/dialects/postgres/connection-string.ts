import type pg from 'pg';
import { SetupError } from '../../api/setup-error.js';
import { portNumber, unsupported } from '../../database/connection-settings.js';
import type { Route } from '../../database/routes.js';
import { readForm } from './connection-forms.js';
import type { Settings } from './connection-keywords.js';
import { quote } from './quote.js';
import { type Tls, tlsOf } from './tls-settings.js';

/** The code of the failure when a server answers that it has no TLS. */
export const NO_TLS = 'NO_TLS';
/** pg_hba.conf has no line for such a connection. */
export const NOT_ADMITTED = '28000';

export interface PostgresRoute extends Route {
  config: pg.ClientConfig;
  /** The server must prove, while it checks the password, that it is the other end of the TLS connection. */
  needsChannelBinding: boolean;
}

export interface PostgresTarget {
  /** The first route's. */
  config: pg.ClientConfig;
  routes: [PostgresRoute, ...PostgresRoute[]];
  /** Whether each transaction may reach another server connection. Undefined if the string does not say. */
  pooled: boolean | undefined;
  /** The server's settings that the string gives for the service's connections. */
  parameters: { search_path?: string; TimeZone?: string; statement_timeout?: string };
}

interface Server {
  host: string;
  port: number;
  /** Its certificate's name, where `host` is an address from `hostaddr`. */
  name: string | undefined;
}

/** Hosts and ports are lists. A host may bring its own port, and one port counts for all hosts. */
function serversOf(settings: Settings, env: NodeJS.ProcessEnv): Server[] {
  const list = (text: string | undefined): string[] => text?.split(',').map((item) => item.trim()) ?? [];
  const addresses = list(settings.text('hostaddr'));
  const ports = list(settings.text('port'));
  const hosts = list(settings.text('host') ?? settings.text('hostaddr') ?? env.PGHOST ?? 'localhost');
  if ((ports.length > 1 && ports.length !== hosts.length) || (addresses[0] && addresses.length !== hosts.length)) {
    throw new SetupError('The connection settings "host", "hostaddr" and "port" must be lists of one length.');
  }
  return hosts.map((written, index) => {
    const [, bracketed, plain, ownPort] = /^(?:\[(.*)\]|([^:/]*))(?::([^:]*))?$/s.exec(written) ?? [];
    const host = (bracketed ?? plain ?? written) || env.PGHOST || 'localhost';
    if (!/^(\/.*|[\p{L}\p{N}_.-]+|[\da-f]*:[\da-f:.]+(%\w+)?)$/iu.test(host)) {
      throw new SetupError(
        'The host in the database URL is malformed. Write postgres://user:password@host:5432/database.',
      );
    }
    const port = portNumber(ownPort) ?? portNumber(ports[index] || ports[0] || env.PGPORT) ?? 5432;
    const address = addresses[index];
    return address && address !== host ? { host: address, port, name: host } : { host, port, name: undefined };
  });
}

function routesTo({ host, port, name }: Server, shared: pg.ClientConfig, tls: Tls): PostgresRoute[] {
  const route = (ssl: Tls['ssl']): PostgresRoute => ({
    address: `${host.includes(':') ? `[${host}]` : host}:${port}`,
    config: { ...shared, host, port, ssl: ssl && { ...ssl, ...(name && { servername: name }) } },
    needsChannelBinding: tls.channelBinding === 'require',
  });
  return [route(tls.ssl), ...(tls.optional ? [{ ...route(false), onlyAfter: [NO_TLS, NOT_ADMITTED] }] : [])];
}

function parametersOf(settings: Settings): PostgresTarget['parameters'] {
  const schema = settings.text('schema');
  if (schema && settings.text('search_path')) {
    throw new SetupError('Give only one of the connection settings "schema" and "search_path".');
  }
  return {
    search_path: schema ? quote(schema) : settings.text('search_path'),
    TimeZone: settings.text('timezone'),
    statement_timeout: settings.text('statement_timeout'),
  };
}

/** Reads every form itself: pg passes over what it does not know, such as `schema` and `channel_binding`. */
export function parseConnectionString(text: string, env = process.env): PostgresTarget {
  const form = readForm(text);
  const { settings } = form;
  // The service writes, so among several servers it takes one that does, whichever of these is asked for.
  settings.choice('target_session_attrs', ['any', 'read-write', 'primary', 'master', 'prefer-primary']);
  if (settings.flag('Integrated Security')) {
    throw unsupported('Integrated Security', 'The driver has no Kerberos or SSPI. Give a user and a password.');
  }
  const tls = tlsOf(form, env);
  const shared: pg.ClientConfig = {
    user: settings.text('user'),
    password: settings.text('password'),
    database: settings.text('dbname') ?? env.PGDATABASE,
    options: settings.text('options'),
    application_name: settings.text('application_name') ?? settings.text('fallback_application_name') ?? 'entity-lock',
    connectionTimeoutMillis: settings.milliseconds('connect_timeout'),
    keepAlive: true,
    enableChannelBinding: tls.channelBinding !== 'disable',
    ...(tls.direct && { sslnegotiation: 'direct' }),
  };
  const routes = serversOf(settings, env).flatMap((server) =>
    routesTo(server, shared, tls),
  ) as PostgresTarget['routes'];
  const pooler = settings.choice('pooler', ['transaction', 'session']);
  return {
    config: routes[0].config,
    routes,
    pooled: pooler ? pooler === 'transaction' : settings.flag('pgbouncer') || undefined,
    parameters: parametersOf(settings),
  };
}
