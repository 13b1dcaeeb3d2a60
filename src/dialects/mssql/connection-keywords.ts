import type { ConnectionSettings, Vocabulary } from '../../database/connection-settings.js';

/** The settings under .NET's names, each with its other spellings in ODBC, JDBC, Go and Prisma. */
const honoured = {
  Server: ['Data Source', 'Address', 'Addr', 'Network Address', 'serverName'],
  Port: ['portNumber'],
  Instance: ['instanceName'],
  'Failover Partner': [],
  Database: ['Initial Catalog', 'databaseName'],
  'User Id': ['User', 'UID', 'userName'],
  Password: ['PWD'],
  Domain: [],
  'Integrated Security': ['Trusted_Connection'],
  Authentication: [],
  'Tenant Id': [],
  Encrypt: [],
  'Trust Server Certificate': [],
  trustServerCertificateCA: [],
  'Host Name In Certificate': [],
  'Application Name': ['App', 'App Name'],
  'Application Intent': [],
  'Multi Subnet Failover': [],
  'Connect Timeout': ['Connection Timeout', 'Timeout', 'loginTimeout'],
  'Packet Size': [],
  'Workstation Id': ['WSID'],
  Language: ['Current Language'],
  // These are read only so that any value but the default can be refused.
  Schema: [],
  'Network Library': ['Net', 'Network'],
  'Column Encryption Setting': ['ColumnEncryption'],
  'User Instance': [],
  'Context Connection': [],
  Replication: [],
} satisfies Record<string, string[]>;

export type Settings = ConnectionSettings<keyof typeof honoured>;

const ATTACH = 'Attach the file on the server, and name its database in Database.';
const ISSUER = "Name a PEM file with the certificate's issuer in trustServerCertificateCA.";

export const vocabulary: Vocabulary<keyof typeof honoured> = {
  honoured,
  harmless: [
    // These are ignored, because the service has limits of its own.
    ...['Command Timeout', 'Request Timeout', 'queryTimeout', 'socketTimeout', 'lockTimeout', 'cancelQueryTimeout'],
    ...['Connect Retry Count', 'Connect Retry Interval', 'dial timeout', 'keepAlive', 'KeepAliveInterval'],
    // These tune other clients' pools and transactions.
    ...['Pooling', 'Min Pool Size', 'Max Pool Size', 'Pool Blocking Period', 'Load Balance Timeout'],
    ...['Connection Lifetime', 'Connection Idle Timeout', 'Connection Reset', 'connectionLimit', 'poolTimeout'],
    ...['Enlist', 'Transaction Binding', 'isolationLevel', 'Multiple Active Result Sets', 'MARS_Connection'],
    // These say how other clients send statements and read values.
    ...['Driver', 'Provider', 'TDS_Version', 'Persist Security Info', 'Asynchronous Processing', 'Type System Version'],
    ...['sendStringParametersAsUnicode', 'sendTimeAsDatetime', 'selectMethod', 'responseBuffering', 'charset'],
    ...['useBulkCopyForBatchInsert', 'disableStatementPooling', 'statementPoolingCacheSize', 'Auto Translate'],
    ...['LongAsMax', 'useUTC', 'enableArithAbort', 'parseJSON', 'stream'],
    // These only choose which of a name's addresses is tried first.
    ...['IP Address Preference', 'Transparent Network IP Resolution'],
    // They count only with Kerberos or Always Encrypted, which are refused.
    ...[
      'authenticationScheme',
      'Server SPN',
      'Failover Partner SPN',
      'Enclave Attestation Url',
      'Attestation Protocol',
    ],
  ],
  refused: {
    AttachDbFilename: ATTACH,
    'Extended Properties': ATTACH,
    'Initial File Name': ATTACH,
    'Server Certificate': ISSUER,
    trustStore: ISSUER,
    DSN: 'Give the settings themselves.',
  },
};
