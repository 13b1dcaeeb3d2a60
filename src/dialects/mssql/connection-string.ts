import { parse } from '@tediousjs/connection-string';
import type mssql from 'mssql';
import { decodeLeniently } from '../../api/decode-leniently.js';
import { SetupError } from '../../api/setup-error.js';
import { nearest } from '../../model/names.js';
import { splitCredentials } from '../url-credentials.js';

/** Settings by name in lower case without spaces, so that ADO.NET, ODBC, JDBC and URL spellings meet. */
type Settings = Map<string, string>;

const SYNONYMS: Record<string, string[]> = {
  server: ['datasource', 'address', 'addr', 'networkaddress', 'servername'],
  port: ['portnumber'],
  instance: ['instancename'],
  database: ['initialcatalog', 'databasename'],
  user: ['userid', 'uid', 'username'],
  password: ['pwd'],
  domain: [],
  encrypt: [],
  trustservercertificate: [],
  hostnameincertificate: [],
  applicationname: ['app', 'appname'],
  applicationintent: [],
  multisubnetfailover: [],
  connecttimeout: ['connectiontimeout', 'timeout', 'logintimeout'],
  packetsize: [],
  workstationid: ['wsid'],
  language: ['currentlanguage'],
  integratedsecurity: ['trustedconnection'],
  authentication: [],
  tenantid: [],
};

const fold = (name: string): string => name.toLowerCase().replace(/[\s_-]/g, '');

function settingsOf(pairs: Iterable<[string, string]>): Settings {
  const settings: Settings = new Map();
  for (const [given, value] of pairs) {
    const name = fold(given);
    settings.set(Object.keys(SYNONYMS).find((key) => SYNONYMS[key]?.includes(name)) ?? name, value);
  }
  return settings;
}

function keyValuePairs(text: string): [string, string][] {
  try {
    return [...parse(text)];
  } catch {
    // The parser's own message can quote the password.
    throw new SetupError('The connection string is malformed. Put a value that holds ; or quotes in {braces}.');
  }
}

/** `mssql://user:password@host:1433/database?encrypt=false` and JDBC's `sqlserver://host:1433;databaseName=…`. */
function urlSettings(url: string): Settings {
  const { user, password, rest } = splitCredentials(url);
  const match = /^(\[[^\]]*\]|[^:/?;]*)(?::(\d+))?(?:\/([^?;]*))?(?:\?(.*)|;(.*))?$/s.exec(rest);
  if (!match) throw new SetupError('The database URL is malformed. Write mssql://user:password@host:1433/database.');
  const [, host = '', port, path, query, properties] = match;
  const settings = settingsOf(properties ? keyValuePairs(properties) : new URLSearchParams(query));
  const [database, instance] = (path ?? '').split('/').reverse().map(decodeLeniently);
  const parts = { server: decodeLeniently(host), port, database, instance, user, password };
  for (const [name, value] of Object.entries(parts)) if (value) settings.set(name, value);
  return settings;
}

function flag(settings: Settings, name: string): boolean | undefined {
  const value = settings.get(name)?.toLowerCase();
  if (!value) return undefined;
  if (['true', 'yes', '1', 'sspi', 'mandatory'].includes(value)) return true;
  if (['false', 'no', '0', 'optional', 'disable'].includes(value)) return false;
  throw new SetupError(`The connection setting "${name}" must be true or false.`);
}

function number(name: string, value: string | undefined): number | undefined {
  if (!value) return undefined;
  if (/^\s*\d+\s*$/.test(value)) return Number(value);
  throw new SetupError(`The connection setting "${name}" must be a number.`);
}

function authentication(settings: Settings): NonNullable<mssql.config['authentication']> {
  const [userName = '', domain = settings.get('domain')] = (settings.get('user') ?? '').split('\\').reverse();
  const password = settings.get('password') ?? '';
  const clientId = userName || undefined;
  const method = fold(settings.get('authentication') ?? '') || 'sqlpassword';
  switch (method) {
    case 'activedirectorydefault':
    case 'activedirectoryintegrated':
      return { type: 'azure-active-directory-default', options: { clientId } };
    case 'activedirectorymanagedidentity':
    case 'activedirectorymsi':
      return { type: 'azure-active-directory-msi-vm', options: { clientId } };
    case 'activedirectoryserviceprincipal': {
      const [id = '', tenantId = settings.get('tenantid')] = userName.split('@');
      if (!tenantId) throw new SetupError('A service principal needs "Tenant Id" in the connection string.');
      return {
        type: 'azure-active-directory-service-principal-secret',
        options: { clientId: id, clientSecret: password, tenantId },
      };
    }
    case 'sqlpassword':
    case 'ntlm':
      if (domain) return { type: 'ntlm', options: { domain: domain.toUpperCase(), userName, password } };
      if (!userName || flag(settings, 'integratedsecurity')) {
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

/** Reads every form itself: mssql parses no URL, and passes over `Application Name` and `Integrated Security`. */
export function parseConnectionString(text: string): mssql.config {
  const settings = /^[\w:]+:\/\//.test(text) ? urlSettings(text) : settingsOf(keyValuePairs(text));
  const server = (settings.get('server') ?? '').trim().replace(/^tcp:/i, '');
  if (/^(np:|lpc:|\(localdb\)|\\\\)/i.test(server)) {
    throw new SetupError('The driver connects by TCP only. Enable TCP/IP on the server and write Server=host,1433.');
  }
  const [, host = '', instance = settings.get('instance'), portText = settings.get('port')] =
    /^([^\\,]*)(?:\\([^,]*))?(?:,(.*))?$/.exec(server) ?? [];
  const port = number('port', portText);
  const seconds = number('connect timeout', settings.get('connecttimeout'));
  return {
    server: ['', '.', '(local)'].includes(host.toLowerCase()) ? 'localhost' : host.trim().replace(/^\[(.*)\]$/, '$1'),
    // A port reaches the instance without the SQL Server Browser.
    port: port ?? (instance ? undefined : 1433),
    database: settings.get('database'),
    authentication: authentication(settings),
    connectionTimeout: seconds ? seconds * 1000 : undefined,
    options: {
      instanceName: port === undefined ? instance : undefined,
      encrypt: settings.get('encrypt')?.toLowerCase() === 'strict' ? 'strict' : (flag(settings, 'encrypt') ?? true),
      trustServerCertificate: flag(settings, 'trustservercertificate') ?? false,
      serverName: settings.get('hostnameincertificate'),
      appName: settings.get('applicationname') ?? 'entity-lock',
      readOnlyIntent: settings.get('applicationintent')?.toLowerCase() === 'readonly',
      multiSubnetFailover: flag(settings, 'multisubnetfailover'),
      packetSize: number('packet size', settings.get('packetsize')),
      workstationId: settings.get('workstationid'),
      language: settings.get('language'),
    },
  };
}
