import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Database } from '../../dist/database/database.js';
import { sql } from '../../dist/database/statement.js';
import { useCli } from '../support/cli.js';
import { installed, OwnServer } from './own-server.js';

(installed('openssl') ? describe : describe.skip)('PostgreSQL with a self-signed certificate', () => {
  const cli = useCli();
  const server = new OwnServer();
  const file = (name) => join(server.folder, name);

  function certify(name, commonName) {
    const key = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:prime256v1', '-nodes', '-keyout', file(`${name}.key`)];
    const subject = ['-subj', `/CN=${commonName}`, '-addext', `subjectAltName=DNS:${commonName}`];
    execFileSync('openssl', ['req', '-x509', ...key, ...subject, '-out', file(`${name}.crt`)], { stdio: 'ignore' });
  }

  /** `tls`, `plain`, or the message of the refusal. `FILE:name` in the text stands for that file's path. */
  async function outcome(text) {
    try {
      const withFiles = text.replace(/FILE:([\w.]+)/g, (_, name) => file(name));
      const database = await Database.open(withFiles, 1, { lock: 2000, reply: 30_000 });
      const encrypted = sql('SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()');
      return (await database.query(encrypted).finally(() => database.close())).rows[0][0] === 't' ? 'tls' : 'plain';
    } catch (error) {
      expect(error.name).toBe('SetupError');
      expect(error.message).not.toContain(server.cluster.password);
      return error.message;
    }
  }

  const as = (user, query) => `postgres://${user}:pw@127.0.0.1:${server.port}/postgres?${query}`;
  const untrusted = /self.signed certificate.*Add sslrootcert=FILE.*sslmode=no-verify/;

  beforeAll(async () => {
    await server.create();
    certify('server', 'db.test');
    certify('client', 'by_certificate');
    for (const name of ['server.crt', 'server.key', 'client.crt']) server.put(name, readFileSync(file(name)));
    server.put('postgresql.auto.conf', "ssl = on\nssl_ca_file = 'client.crt'\n");
    const admitted = [
      'hostssl all by_certificate all cert',
      'host all by_clear_text all password',
      'host all trusted all trust',
      'hostssl all only_tls all scram-sha-256',
      'hostnossl all only_plain all scram-sha-256',
      'host all postgres all scram-sha-256',
    ];
    server.put('pg_hba.conf', admitted.join('\n'));
    await server.start();
    const users = ['by_certificate', 'by_clear_text', 'trusted', 'only_tls', 'only_plain'];
    await server.query(users.map((user) => `CREATE ROLE ${user} LOGIN PASSWORD 'pw'`).join(';'));
  });
  afterAll(() => server.remove());

  test.each([
    ['', /^plain$/],
    ['sslmode=disable', /^plain$/],
    ['sslmode=prefer', /^tls$/],
    ['sslmode=no-verify', /^tls$/],
    ['ssl=no-verify', /^tls$/],
    ['sslmode=require&uselibpqcompat=true', /^tls$/],
    ['sslmode=no-verify&sslnegotiation=direct', /^tls$/],
    ['sslmode=no-verify&channel_binding=require', /^tls$/],
    ['sslmode=verify-ca&uselibpqcompat=true&sslrootcert=FILE:server.crt', /^tls$/],
    ['sslmode=verify-full&sslrootcert=FILE:server.crt&host=db.test&hostaddr=127.0.0.1', /^tls$/],
    ...['allow', 'require', 'verify-ca', 'verify-full'].map((mode) => [`sslmode=${mode}`, untrusted]),
    ...['ssl=true', 'ssl=1', 'sslnegotiation=direct', 'sslrootcert=system'].map((query) => [query, untrusted]),
    ['sslmode=require&channel_binding=require', untrusted],
    ['sslmode=prefer&sslrootcert=FILE:client.crt', untrusted],
    ['sslmode=require&uselibpqcompat=true&sslrootcert=FILE:client.crt', untrusted],
    ['sslmode=verify-ca&sslrootcert=FILE:server.crt', /altnames.*Use a host name that the certificate has/],
    ['sslmode=no-verify&ssl_max_protocol_version=TLSv1.1', /^Cannot use the database/],
  ])('?%s', async (query, expected) => expect(await outcome(server.url(query))).toMatch(expected));

  test.each([
    ['only_plain', 'sslmode=prefer', /^plain$/],
    ['only_tls', '', /pg_hba.conf.*add sslmode=verify-full/],
    ['by_certificate', 'sslmode=no-verify&sslcert=FILE:client.crt&sslkey=FILE:client.key', /^tls$/],
    ['by_clear_text', 'sslmode=no-verify', /^tls$/],
    ['by_clear_text', 'sslmode=no-verify&channel_binding=require', /does not offer channel binding/],
    ['trusted', 'sslmode=no-verify&channel_binding=require', /does not offer channel binding/],
    ['postgres', 'sslmode=prefer', /password authentication failed for user "postgres"\.$/],
  ])('as %s with ?%s', async (user, query, expected) => expect(await outcome(as(user, query))).toMatch(expected));

  test("libpq's and Npgsql's strings prefer TLS, as their own drivers do", async () => {
    const npgsql = `Server=127.0.0.1;Port=${server.port};Database=postgres;User Id=trusted;Ssl Mode=Require`;
    expect(await outcome(`host=127.0.0.1 port=${server.port} dbname=postgres user=trusted`)).toBe('tls');
    expect(await outcome(npgsql)).toMatch(untrusted);
    expect(await outcome(`${npgsql};Trust Server Certificate=true`)).toBe('tls');
  });

  test('a missing password is named, and the command ends with no word from the driver', async () => {
    const url = `postgres://postgres@127.0.0.1:${server.port}/postgres?sslmode=prefer`;
    const { code, stderr } = await cli.run(['check', '--database-url', url], { env: { PGPASSWORD: '' } });
    expect([code, stderr]).toEqual([1, expect.stringMatching(/^entity-lock: .*needs a password.*PGPASSWORD\.\n$/)]);
  });

  test('without TLS on the server, only prefer goes on in the clear', async () => {
    await server.cluster.stop();
    server.put('postgresql.auto.conf', '');
    await server.start();
    expect(await outcome(server.url('sslmode=prefer'))).toBe('plain');
    expect(await outcome(as('postgres', 'sslmode=prefer'))).toMatch('password authentication failed');
    for (const query of [
      'require',
      'no-verify',
      'prefer&sslrootcert=FILE:server.crt',
      'prefer&channel_binding=require',
    ])
      expect(await outcome(server.url(`sslmode=${query}`))).toMatch('the server has no TLS');
  });
});
