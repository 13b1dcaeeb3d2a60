import { readFileSync } from 'node:fs';
import { isIP } from 'node:net';
import type mssql from 'mssql';
import { decodeLeniently } from '../../api/decode-leniently.js';
import { SetupError } from '../../api/setup-error.js';
import { nearest } from '../../model/names.js';
import { ConnectionSettings, portNumber, unsupported } from '../../database/connection-settings.js';
import { fold, isUrl, semicolonPairs } from '../../database/connection-text.js';
import type { Route } from '../../database/routes.js';
import { precedesAt, splitCredentials } from '../../database/url-credentials.js';
import { type Settings, vocabulary } from './connection-keywords.js';

/** The code of tedious's error for a server that demands encryption from a client that offers none. */
export const ENCRYPTION_DEMANDED = 'EENCRYPT';

export interface MssqlRoute extends Route {
  config: mssql.config;
}

/** `mssql://user:password@host:1433/database?encrypt=false` and JDBC's `sqlserver://host:1433;databaseName=…`. */
function urlSettings(url: string): Settings {
  const { user, password, rest } = splitCredentials(url);
  const match = /^(\[[^\]]*\]|[^:/?;]*)(?::(\d+))?(?:\/([^?;]*))?(?:\?(.*)|;(.*))?$/s.exec(rest);
  if (!match) throw new SetupError('The database URL is malformed. Write mssql://user:password@host:1433/database.');
  const [, host = '', port, path = '', query, properties] = match;
  const pairs = properties ? semicolonPairs(properties) : [...new URLSearchParams(query)];
  const settings = new ConnectionSettings(vocabulary, pairs, (index) => precedesAt(pairs, index));
  const [database, instance] = path.split('/').reverse().map(decodeLeniently);
  settings.set('Server', decodeLeniently(host));
  settings.set('Port', port);
  settings.set('Database', database);
  settings.set('Instance', instance);
  settings.set('User Id', user);
  settings.set('Password', password);
  return settings;
}

/** These settings are accepted with their default values, which change nothing, and refused with any other. */
function refuseChanges(settings: Settings): void {
  for (const name of ['User Instance', 'Context Connection', 'Replication'] as const) {
    if (settings.flag(name)) throw unsupported(name, 'The service needs an ordinary connection.');
  }
  if (settings.choice('Column Encryption Setting', ['Disabled', 'Enabled']) === 'Enabled') {
    throw unsupported('Column Encryption Setting', 'The service cannot read or write Always Encrypted columns.');
  }
  if ((settings.text('Schema') ?? 'dbo').toLowerCase() !== 'dbo') {
    throw unsupported('Schema', "A session cannot choose one. Name it in the model's tables, as in sales.invoices.");
  }
  settings.choice('Network Library', ['dbmssocn']);
}

function authentication(settings: Settings): NonNullable<mssql.config['authentication']> {
  const [userName = '', domain = settings.text('Domain')] = (settings.text('User Id') ?? '').split('\\').reverse();
  const password = settings.text('Password') ?? '';
  const clientId = userName || undefined;
  const method = fold(settings.text('Authentication') ?? '') || 'sqlpassword';
  switch (method) {
    case 'activedirectorydefault':
    case 'activedirectoryintegrated':
      return { type: 'azure-active-directory-default', options: { clientId } };
    case 'activedirectorymanagedidentity':
    case 'activedirectorymsi':
      return { type: 'azure-active-directory-msi-vm', options: { clientId } };
    case 'activedirectoryserviceprincipal': {
      const [id = '', tenantId = settings.text('Tenant Id')] = userName.split('@');
      if (!tenantId) throw new SetupError('A service principal needs "Tenant Id" in the connection string.');
      return {
        type: 'azure-active-directory-service-principal-secret',
        options: { clientId: id, clientSecret: password, tenantId },
      };
    }
    case 'sqlpassword':
    case 'ntlm':
      if (domain) return { type: 'ntlm', options: { domain: domain.toUpperCase(), userName, password } };
      if (!userName || settings.flag('Integrated Security')) {
        throw new SetupError(
          'The driver cannot sign in as the current Windows user. Give "User Id=name;Password=…" without Integrated Security, or "User Id=DOMAIN\\name;Password=…".',
        );
      }
      return { type: 'default', options: { userName, password } };
    default: {
      const known = [
        'Sql Password',
        'NTLM',
        'Active Directory Default',
        'Active Directory Managed Identity',
        'Active Directory Service Principal',
      ];
      throw new SetupError(`This "Authentication" method is not supported.${nearest(method, known)}`);
    }
  }
}

function issuerOf(settings: Settings): { ca: string } | undefined {
  const path = settings.text('trustServerCertificateCA');
  try {
    return path === undefined ? undefined : { ca: readFileSync(path, 'utf8') };
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    throw new SetupError(`Cannot read the file that "trustServerCertificateCA" names (${code}).`);
  }
}

/** @param written `host`, `host,port` or `host\instance`. */
function routeTo(written: string, settings: Settings): MssqlRoute {
  const place = written.trim().replace(/^tcp:/i, '');
  if (/^(np:|lpc:|admin:|\(localdb\)|\\\\)/i.test(place)) {
    throw new SetupError('The driver connects by TCP only. Enable TCP/IP on the server and write Server=host,1433.');
  }
  const [, host = '', instance = settings.text('Instance'), portText = settings.text('Port')] =
    /^([^\\,]*)(?:\\([^,]*))?(?:,(.*))?$/s.exec(place) ?? [];
  const local = ['', '.', '(local)'].includes(host.trim().toLowerCase());
  const server = local ? 'localhost' : host.trim().replace(/^\[(.*)\]$/, '$1');
  if (!isIP(server) && !/^[\p{L}\p{N}_.-]+$/u.test(server)) {
    throw new SetupError('The server in the connection string is malformed. Write Server=host,1433.');
  }
  // If a port is given, the instance's name is not needed, and the SQL Server Browser is not asked.
  const port = portNumber(portText) ?? (instance ? undefined : 1433);
  const strict = settings.text('Encrypt')?.toLowerCase() === 'strict';
  const trusting = settings.flag('Trust Server Certificate') === true && !strict;
  return {
    address: `${server}${port ? `:${port}` : `\\${instance}`}`,
    config: {
      server,
      port,
      database: settings.text('Database'),
      authentication: authentication(settings),
      connectionTimeout: settings.milliseconds('Connect Timeout'),
      options: {
        instanceName: port === undefined ? instance : undefined,
        encrypt: strict ? 'strict' : (settings.flag('Encrypt') ?? true),
        trustServerCertificate: trusting,
        serverName: settings.text('Host Name In Certificate'),
        cryptoCredentialsDetails: issuerOf(settings),
        appName: settings.text('Application Name') ?? 'entity-lock',
        readOnlyIntent: settings.choice('Application Intent', ['ReadWrite', 'ReadOnly']) === 'ReadOnly',
        multiSubnetFailover: settings.flag('Multi Subnet Failover'),
        packetSize: settings.number('Packet Size', 512, 32_768),
        workstationId: settings.text('Workstation Id'),
        language: settings.text('Language'),
      },
    },
  };
}

/** As with .NET, `Encrypt=false` yields to a server that demands encryption. Such a server ends the first attempt. */
function orEncrypted(route: MssqlRoute): [MssqlRoute, ...MssqlRoute[]] {
  const { config } = route;
  if (config.options?.encrypt) return [route];
  const encrypted = { ...config, options: { ...config.options, encrypt: true } };
  return [route, { ...route, config: encrypted, onlyAfter: [ENCRYPTION_DEMANDED] }];
}

/**
 * The ways to reach the server, and then its failover partner. The string is not left to mssql's parser, which reads no
 * URL and ignores `Application Name` and `Integrated Security`.
 */
export function parseRoutes(text: string): [MssqlRoute, ...MssqlRoute[]] {
  const settings = isUrl(text) ? urlSettings(text) : new ConnectionSettings(vocabulary, semicolonPairs(text));
  refuseChanges(settings);
  const first = routeTo(settings.text('Server') ?? '', settings);
  const partner = settings.text('Failover Partner');
  // The partner does not inherit the first server's port or instance name.
  settings.unset('Port', 'Instance');
  return [...orEncrypted(first), ...(partner === undefined ? [] : orEncrypted(routeTo(partner, settings)))];
}

export function parseConnectionString(text: string): mssql.config {
  return parseRoutes(text)[0].config;
}
