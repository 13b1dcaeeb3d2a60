import { jest } from '@jest/globals';
import { execFileSync } from 'node:child_process';
import dns from 'node:dns';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Database } from '../../dist/database/database.js';
import { installed } from '../database/own-server.js';
import { startTdsMock } from './tds-mock.js';

const GATEWAY = 'shop.database.test';
// As on Azure, the node's name has more parts than the gateway's wildcard covers.
const NODE = 'B7.ring.worker.database.test';
const CERTIFIED = {
  gateway: 'DNS:*.database.test',
  node: 'DNS:*.ring.worker.database.test',
  address: 'IP:127.0.0.1',
  stranger: 'DNS:other.test',
  untrusted: 'DNS:*.ring.worker.database.test',
};

(installed('openssl') ? describe : describe.skip)('a TDS server that redirects', () => {
  let folder;
  const file = (name) => join(folder, name);

  beforeAll(() => {
    folder = mkdtempSync(join(tmpdir(), 'entity-lock-test-'));
    for (const [name, altName] of Object.entries(CERTIFIED)) {
      const key = [
        '-newkey',
        'ec',
        '-pkeyopt',
        'ec_paramgen_curve:prime256v1',
        '-nodes',
        '-keyout',
        file(`${name}.key`),
      ];
      const subject = ['-subj', `/CN=${name}`, '-addext', `subjectAltName=${altName}`];
      execFileSync('openssl', ['req', '-x509', ...key, ...subject, '-out', file(`${name}.crt`)], { stdio: 'ignore' });
    }
    const trusted = Object.keys(CERTIFIED).filter((name) => name !== 'untrusted');
    writeFileSync(file('ca.pem'), trusted.map((name) => readFileSync(file(`${name}.crt`))).join(''));
    // Every name leads to the mocks, and no resolver is asked.
    jest.spyOn(dns, 'lookup').mockImplementation((_name, ...rest) => {
      const answer = rest[0].all ? [[{ address: '127.0.0.1', family: 4 }]] : ['127.0.0.1', 4];
      process.nextTick(rest.at(-1), null, ...answer);
    });
  });
  afterAll(() => {
    jest.restoreAllMocks();
    rmSync(folder, { recursive: true, force: true });
  });

  /** Opens the database through a gateway. A node that is reached fails the first statement with words of its own. */
  async function open(encrypt, { server = GATEWAY, settings = '', first = 'gateway', second = 'node', to = NODE }) {
    const strict = encrypt === 'Strict';
    const certificate = (name) =>
      name && { key: readFileSync(file(`${name}.key`)), cert: readFileSync(file(`${name}.crt`)) };
    const node = await startTdsMock({ strict, certificate: certificate(second) });
    const gateway = await startTdsMock({
      strict,
      certificate: certificate(first),
      redirect: { host: to, port: node.port },
    });
    const text = `Server=${server},${gateway.port};User Id=app;Password=secret;Encrypt=${encrypt};trustServerCertificateCA=${file('ca.pem')};${settings}`;
    const { message } = await Database.open(text, 1, { lock: 2000, reply: 30_000 }).catch((error) => error);
    await Promise.all([gateway.close(), node.close()]);
    return {
      message,
      passwordSentTo: Object.entries({ gateway, node }).flatMap(([name, { logins }]) => (logins > 0 ? name : [])),
    };
  }

  describe.each(['True', 'Strict'])('with Encrypt=%s', (encrypt) => {
    test.each([
      ['a node that has its own name', {}],
      ["the same, with the Azure portal's wildcard", { settings: 'HostNameInCertificate=*.database.test' }],
      ['the same, from an address', { server: '127.0.0.1', settings: `HostNameInCertificate=${GATEWAY}` }],
      ['a node that is named by its address', { to: '127.0.0.1', second: 'address' }],
      ["a node that shares the gateway's certificate", { second: 'gateway' }],
      [
        'the same, under another name',
        { server: 'alias.test', settings: `HostNameInCertificate=${GATEWAY}`, second: 'gateway' },
      ],
    ])('it is followed to %s', async (_, setting) => {
      expect(await open(encrypt, setting)).toEqual({
        message: expect.stringContaining('The mock runs no statements'),
        passwordSentTo: ['gateway', 'node'],
      });
    });

    test.each([
      ['a node with neither name', { second: 'stranger' }, /ring\.worker\.database\.test.*altnames/, ['gateway']],
      ['a node whose certificate is not trusted', { second: 'untrusted' }, /self.signed/, ['gateway']],
      ["a gateway that has only the node's name", { first: 'node' }, /altnames/, []],
    ])('%s gets no password', async (_, setting, cause, passwordSentTo) => {
      expect(await open(encrypt, setting)).toEqual({ message: expect.stringMatching(cause), passwordSentTo });
    });
  });

  test('a node that offers no encryption gets no password', async () => {
    expect(await open('True', { second: null })).toEqual({
      message: expect.stringContaining('offers no encryption'),
      passwordSentTo: ['gateway'],
    });
  });
});
