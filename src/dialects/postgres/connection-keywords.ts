import type { ConnectionSettings, Vocabulary } from '../../database/connection-settings.js';

/** Under libpq's names, with the spellings of JDBC, Npgsql and Prisma. */
const honoured = {
  host: ['Server'],
  hostaddr: [],
  port: [],
  dbname: ['Database', 'DB'],
  user: ['Username', 'User Id', 'UID'],
  password: ['PWD', 'PSW'],
  'Integrated Security': [],
  schema: [],
  search_path: ['currentSchema'],
  options: [],
  timezone: [],
  statement_timeout: [],
  application_name: [],
  fallback_application_name: [],
  connect_timeout: ['Timeout', 'loginTimeout'],
  target_session_attrs: ['Target Session Attributes', 'targetServerType'],
  pooler: [],
  pgbouncer: [],
  ssl: [],
  sslmode: [],
  sslrootcert: ['Root Certificate'],
  sslcert: ['SSL Certificate'],
  sslkey: [],
  sslpassword: [],
  sslcrl: [],
  sslnegotiation: [],
  ssl_min_protocol_version: [],
  ssl_max_protocol_version: [],
  sslaccept: [],
  'Trust Server Certificate': [],
  uselibpqcompat: [],
  channel_binding: [],
  gssencmode: ['GSS Encryption Mode'],
} satisfies Record<string, string[]>;

export type Keyword = keyof typeof honoured;
export type Settings = ConnectionSettings<Keyword>;

export const vocabulary: Vocabulary<Keyword> = {
  honoured,
  harmless: [
    // The service's own limits decide.
    ...['query_timeout', 'lock_timeout', 'idle_in_transaction_session_timeout', 'socket_timeout', 'tcp_user_timeout'],
    ...['Command Timeout', 'Internal Command Timeout', 'Cancellation Timeout', 'connectionTimeoutMillis'],
    ...['keepalives', 'keepalives_idle', 'keepalives_interval', 'keepalives_count', 'Keepalive', 'tcpKeepAlive'],
    ...['Tcp Keepalive Time', 'Tcp Keepalive Interval', 'keepAliveInitialDelayMillis'],
    // Other clients' pools.
    ...['connection_limit', 'pool_timeout', 'pool', 'pool_size', 'max', 'min', 'idle_timeout', 'idleTimeoutMillis'],
    ...['pool_max_conns', 'pool_min_conns', 'max_connection_lifetime', 'max_idle_connection_lifetime', 'reconnect'],
    ...['Pooling', 'Minimum Pool Size', 'Maximum Pool Size', 'Min Pool Size', 'Max Pool Size', 'Connection Lifetime'],
    ...['Connection Idle Lifetime', 'Connection Pruning Interval', 'No Reset On Close', 'Multiplexing', 'Enlist'],
    ...['load_balance_hosts', 'Host Recheck Seconds'],
    // Other clients' ways with statements, values and logs.
    ...['statement_cache_size', 'prepared_statements', 'prepareThreshold', 'preparedStatementCacheQueries'],
    ...['Max Auto Prepare', 'Auto Prepare Min Usages', 'preferQueryMode', 'reWriteBatchedInserts', 'stringtype'],
    ...['defaultRowFetchSize', 'binaryTransfer', 'assumeMinServerVersion', 'serverVersion', 'loggerLevel'],
    ...['client_encoding', 'encoding', 'charset', 'characterEncoding', 'useUnicode', 'sslcompression', 'sslsni'],
    ...['Include Error Detail', 'Log Parameters', 'Persist Security Info', 'Read Buffer Size', 'Write Buffer Size'],
    // Marks that Supabase and Vercel add.
    ...['supa', 'workaround'],
  ],
  refused: {
    passfile: 'Name the file in PGPASSFILE.',
    service: 'Give the settings themselves.',
    require_auth: 'Use channel_binding=require, which admits SCRAM alone.',
    sslfactory: 'Use sslmode and sslrootcert.',
    sslidentity: 'Give the certificate and its key as PEM files, in sslcert and sslkey.',
    replication: 'The service needs an ordinary connection.',
  },
};
