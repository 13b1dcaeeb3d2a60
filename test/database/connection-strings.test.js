import { isIP } from 'node:net';
import { checkServerIdentity } from 'node:tls';
import fc from 'fast-check';
import { SetupError } from '../../dist/api/setup-error.js';
import { engineOf, unwrap } from '../../dist/database/connection-text.js';
import { parseConnectionString as mssql, parseRoutes } from '../../dist/dialects/mssql/connection-string.js';
import { asServerName } from '../../dist/dialects/mssql/driver-guards.js';
import { parseConnectionString } from '../../dist/dialects/postgres/connection-string.js';

/** For a long run: ENTITY_LOCK_FUZZ_RUNS=1000000, and ENTITY_LOCK_FUZZ_SEED for other inputs. */
const fuzz = {
  numRuns: Number(process.env.ENTITY_LOCK_FUZZ_RUNS ?? 1000),
  seed: Number(process.env.ENTITY_LOCK_FUZZ_SEED ?? 3),
};

const postgres = (text, env = {}) => parseConnectionString(text, env);
const login = (userName, password) => ({ type: 'default', options: { userName, password } });

test.each([
  [
    'mssql://sa:pw@db/shop',
    {
      server: 'db',
      port: 1433,
      database: 'shop',
      authentication: login('sa', 'pw'),
      options: { encrypt: true, trustServerCertificate: false },
    },
  ],
  [
    'sqlserver://sa:pw@db:1500?database=shop&encrypt=false&trustServerCertificate=true',
    { port: 1500, database: 'shop', options: { encrypt: false, trustServerCertificate: true } },
  ],
  [
    'mssql://sa:pw@db/SQLEXPRESS/my%20shop',
    { port: undefined, database: 'my shop', options: { instanceName: 'SQLEXPRESS' } },
  ],
  ['mssql://sa:pw@[::1]:1500/shop', { server: '::1', port: 1500 }],
  [
    'sqlserver://db:1500;database=shop;user=me@corp;password={a;b}}@c};encrypt=strict',
    { server: 'db', port: 1500, authentication: login('me@corp', 'a;b}@c'), options: { encrypt: 'strict' } },
  ],
  [
    'jdbc:sqlserver://db\\one;databaseName=shop;user=sa;password=pw',
    { server: 'db', database: 'shop', options: { instanceName: 'one' } },
  ],
  [
    'Server=tcp:db,1500;Initial Catalog=shop;User ID=sa;Password="a;""b";Application Name=mine;Connect Timeout=5;',
    {
      server: 'db',
      port: 1500,
      database: 'shop',
      authentication: login('sa', 'a;"b'),
      connectionTimeout: 5000,
      options: { appName: 'mine' },
    },
  ],
  [
    'Data Source=.\\SQLEXPRESS;Database=shop;UID=sa;PWD=a=b;Trust Server Certificate=yes',
    {
      server: 'localhost',
      authentication: login('sa', 'a=b'),
      options: { instanceName: 'SQLEXPRESS', trustServerCertificate: true },
    },
  ],
  [
    'Driver={ODBC Driver 18 for SQL Server};Server=db\\one,1500;Uid=sa;Pwd=pw;Encrypt=Optional',
    { port: 1500, options: { instanceName: undefined, encrypt: false } },
  ],
  [
    'Server=db;User Id=corp\\me;Password=pw',
    { authentication: { type: 'ntlm', options: { domain: 'CORP', userName: 'me' } } },
  ],
  [
    'Server=db;Authentication=Active Directory Managed Identity;User Id=abc',
    { authentication: { type: 'azure-active-directory-msi-vm', options: { clientId: 'abc' } } },
  ],
  [
    'Server=db;Authentication=ActiveDirectoryServicePrincipal;User Id=app@tenant;Password=pw',
    { authentication: { options: { clientId: 'app', tenantId: 'tenant', clientSecret: 'pw' } } },
  ],
  [
    'Server=db;User Id=a;Password={b;Initial Catalog=x;Database=y;Initial Catalog=z',
    { database: 'z', authentication: login('a', '{b') },
  ],
  ['Server=db;User Id=a;Encrypt=Strict;TrustServerCertificate=true', { options: { trustServerCertificate: false } }],
  [
    'Server=db;User Id=a;MultipleActiveResultSets=True;Max Pool Size=5;Persist Security Info=False;User Instance=false',
    { server: 'db' },
  ],
  ['mssql+pyodbc://sa:pw@db/shop?driver=ODBC+Driver+18+for+SQL+Server', { database: 'shop' }],
  ['sqlserver://db;database=shop;user=sa;schema=dbo;connectionLimit=5', { database: 'shop' }],
])('%s', (text, config) => expect(mssql(text)).toMatchObject(config));

test.each([
  ['Server=db;Integrated Security=SSPI', 'current Windows user'],
  ['Server=(localdb)\\x;User Id=a', 'TCP only'],
  ['Server=db,port;User Id=a', '"port" must be a number'],
  ['Server=db;User Id=a;Encrypt=perhaps', 'true or false'],
  ['Server=db;User Id=a;Password="secret', 'malformed'],
  ['Server=db;Authentication=Active Directory Interactive', 'not supported'],
  ['Server=db;User Id=a;Databse=shop', '"Databse" is not known. Did you mean "Database"?'],
  ['Server=db;User Id=a;Password=pw;Encrpyt=true', 'after the password is not known. Did you mean "Encrypt"?'],
  ['Server=db;User Id=a;Database', 'malformed'],
  ['Server=db;User Id=a;AttachDbFilename=shop.mdf', '"AttachDbFilename" is not supported'],
  ['Server=db;User Id=a;Column Encryption Setting=Enabled', '"Column Encryption Setting" is not supported'],
  ['Server=db;User Id=a;Server Certificate=db.pem', '"Server Certificate" is not supported'],
  ['Server=db;User Id=a;ApplicationIntent=Read', '"ReadWrite" or "ReadOnly"'],
  ['sqlserver://db;user=a;schema=staging', '"Schema" is not supported'],
])('%s is refused', (text, cause) => expect(() => mssql(text)).toThrow(cause));

test.each([
  ['192.0.2.1', '192.0.2.1'],
  ['::1', '0:0:0:0:0:0:0:1'],
])('the address %s is sent to TLS as a name, and checked as an address', (address, certified) => {
  const name = asServerName(address);
  const check = (listed) => checkServerIdentity(name, { subject: {}, subjectaltname: `IP Address:${listed}` });
  expect([isIP(name), check(certified), check('192.0.2.2')?.code]).toEqual([
    0,
    undefined,
    'ERR_TLS_CERT_ALTNAME_INVALID',
  ]);
});

test('a failover partner is the second route, with a port of its own', () => {
  const routes = parseRoutes('Server=one;Port=1500;Failover Partner=two;Database=shop;User Id=a');
  expect(routes.map(({ address, config }) => [address, config.database])).toEqual([
    ['one:1500', 'shop'],
    ['two:1433', 'shop'],
  ]);
});

test.each([
  '"postgres://me:pw@db:5433/shop"',
  "psql 'postgresql://me:pw@db:5433/shop'",
  'DATABASE_URL="postgresql+psycopg2://me:pw@db:5433/shop?connection_limit=5"',
  'postgres://me:pw@other:5433/other?host=db&dbname=shop',
  'jdbc:postgresql://db:5433/shop?user=me&password=pw&reWriteBatchedInserts=true',
  'jdbc:postgresql:shop?host=db&port=5433&user=me&password=pw',
  "host=db port = 5433 dbname='shop' user=me password=p\\w",
  'Host=db;Port=5433;Database=shop;Username=me;Password=pw;Include Error Detail=true',
  'Host=db:5433;Database=shop;User ID=me;Password="pw"',
  'Server=db;Port=5433;Database=shop;User Id=me;Password=pw;Ssl Mode=Require;',
])('%s is for PostgreSQL', (pasted) => {
  const text = unwrap(pasted);
  expect(engineOf(text)).toBe('postgres');
  expect(postgres(text).config).toMatchObject({ host: 'db', port: 5433, database: 'shop', user: 'me', password: 'pw' });
});

test.each([
  ['Server=db;Port=5432;User Id=me', 'postgres'],
  ['Server=db;Port=1500;Username=me', 'mssql'],
  ['server=db', 'mssql'],
  ['database=shop;server=db;password="host=a b=c"', 'mssql'],
])('%s is for %s', (text, engine) => expect(engineOf(text)).toBe(engine));

test.each([
  ['', 'is empty'],
  ['mysql://me:pw@db/shop?a=b', 'no known form'],
  ['Database=shop', 'no known form'],
])('"%s" is for no engine', (text, cause) => expect(() => engineOf(text)).toThrow(cause));

test.each([
  ['sslmod=require', '"sslmod" is not known. Did you mean "sslmode"?'],
  ['sslmode=required', '"sslmode" must be'],
  ['gssencmode=require', '"gssencmode=require" is not supported'],
  ['service=shop', '"service" is not supported'],
  ['target_session_attrs=standby', '"target_session_attrs" must be'],
  ['sslmode=disable&channel_binding=require', 'needs TLS'],
  ['sslrootcert=no-such-file', '"sslrootcert" names (ENOENT)'],
  ['sslmode=require&sslaccept=accept_invalid_certs', 'sslmode=no-verify'],
  ['sslmode=require&trustServerCertificate=true', 'sslmode=no-verify'],
  ['schema=a&currentSchema=b', 'only one'],
  ['port=65536', '"port" must be a number'],
])('?%s is refused', (query, cause) => expect(() => postgres(`postgres://db/shop?${query}`)).toThrow(cause));

test('several hosts, each with TLS first under prefer', () => {
  const { routes } = postgres('postgres://me:p@ss@one:1,[::1]:2,three/shop?sslmode=prefer&application_name=a@b');
  expect(routes.map(({ address, config }) => `${address} ${Boolean(config.ssl)} ${config.password}`)).toEqual(
    ['one:1', '[::1]:2', 'three:5432'].flatMap((address) => [`${address} true p@ss`, `${address} false p@ss`]),
  );
});

test('PG variables fill what the string leaves open, and weaken nothing that it asks for', () => {
  const env = { PGHOST: 'db', PGPORT: '5433', PGDATABASE: 'shop', PGSSLMODE: 'disable' };
  expect(postgres('postgres://', env).config).toMatchObject({ host: 'db', port: 5433, database: 'shop', ssl: false });
  expect(postgres('postgres://?ssl=true', env).config.ssl).toEqual({});
  expect(postgres('postgres://db', { PGSSLMODE: 'require' }).config.ssl).toEqual({});
});

test('PostgreSQL: options, IPv6, sockets and an @ in a query', () => {
  expect(postgres('postgresql://u@[::1]:5433/shop?application_name=a@b').config).toMatchObject({
    user: 'u',
    host: '::1',
    port: 5433,
    application_name: 'a@b',
  });
  expect(postgres('postgres:///shop?host=/run/postgresql&user=me@corp').config).toMatchObject({
    host: '/run/postgresql',
    user: 'me@corp',
    database: 'shop',
  });
  expect(postgres('postgres://u:p@db/shop?pooler=transaction').pooled).toBe(true);
});

test('a password with special characters works escaped, and as it is', () => {
  const password = fc.string({ unit: fc.constantFrom(...'aZ9@#/?:;&+ !$é[]'), minLength: 1 });
  fc.assert(
    fc.property(password, fc.boolean(), (text, escaped) => {
      const credentials = `user:${escaped ? encodeURIComponent(text) : text}@db:1500/shop`;
      expect(postgres(`postgres://${credentials}?sslmode=disable`).config).toMatchObject({
        password: text,
        host: 'db',
        database: 'shop',
      });
      expect(mssql(`mssql://${credentials}`)).toMatchObject({ server: 'db', authentication: login('user', text) });
    }),
    fuzz,
  );
});

/** What the service makes of a text: its routes, or the message of its refusal. Any other error fails the test. */
function read(pasted) {
  try {
    const text = unwrap(pasted);
    return { routes: engineOf(text) === 'postgres' ? postgres(text).routes : parseRoutes(text) };
  } catch (error) {
    if (!(error instanceof SetupError)) throw error;
    return { routes: [], message: error.message };
  }
}

const marks = [...'@#/\\?:;&=+,%\'"{}[] \n\0é'];
const joined = (...parts) => fc.array(fc.constantFrom(...parts), { maxLength: 10 }).map((all) => all.join(''));

test('any text is read or refused with a cause', () => {
  const starts = ['', 'postgres://', 'jdbc:postgresql:', 'mssql://a:b@', 'sqlserver://', 'Server=', 'Host=', 'host='];
  const words = ['db', '5432', '::1', '%2F', '__proto__', 'constructor', 'port=', 'sslmode=', 'prefer', ';user=a'];
  fc.assert(
    fc.property(fc.constantFrom(...starts), joined(...marks, ...words), (start, rest) => {
      const { routes, message } = read(start + rest);
      expect(message ?? routes[0].address).toMatch(/\S/);
    }),
    fuzz,
  );
});

test('a password in quotes comes through unchanged', () => {
  fc.assert(
    fc.property(joined(...marks, 'a', 'Server=x', ' host='), (rest) => {
      const password = `${rest}z${rest}`;
      const quoted = [`"${password.replaceAll('"', '""')}"`, `{${password.replaceAll('}', '}}')}}`];
      const texts = [
        ...quoted.flatMap((value) => [`Server=db;User Id=a;Password=${value}`, `Password=${value};Host=db`]),
        `password='${password.replace(/['\\]/g, '\\$&')}' host=db`,
      ];
      for (const text of texts) {
        const { config } = read(text).routes[0];
        expect(config.password ?? config.authentication.options.password).toBe(password);
      }
    }),
    fuzz,
  );
});

test('no error or address shows a part of a password that lacks its quotes', () => {
  const forms = [
    (password) => `postgres://me:${password}@db:5432/shop`,
    (password) => `postgres://me:${password}@db/shop?sslmode=disable`,
    (password) => `mssql://me:${password}@db/shop?encrypt=false`,
    (password) => `jdbc:postgresql://db/shop?user=me&password=${password}&ssl=false`,
    (password) => `sqlserver://db;user=me;password=${password};encrypt=false`,
    (password) => `Server=db;User Id=me;Password=${password};Database=shop`,
    (password) => `Host=db;Username=me;Password=${password};Database=shop`,
    (password) => `host=db password=${password} dbname=shop`,
  ];
  fc.assert(
    fc.property(fc.constantFrom(...forms), joined(...marks, '12', ...Array(12).fill('secret')), (form, password) => {
      const { routes, message } = read(form(password));
      const shown = routes.map(({ address, config }) => `${address}/${config.database}`);
      expect([message, ...shown].join()).not.toMatch(/secret/i);
    }),
    fuzz,
  );
});
