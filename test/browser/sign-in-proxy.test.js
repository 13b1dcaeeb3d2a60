import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmod, mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { eventually } from '../support/api.js';
import { useDatabase } from '../support/database.js';
import { withService } from '../support/service.js';
import { answer, edit, field, findProgram, go, press, save, sees, useBrowser } from './browser.js';
import { startProvider } from './mock-provider.js';
import { freePort } from '../support/port.js';

const MODULES = [
  'mpm_event',
  'authn_core',
  'authz_core',
  'authz_user',
  'headers',
  'proxy',
  'proxy_http',
  'auth_openidc',
];
const visit = useBrowser();
const database = useDatabase();
const cleanUps = [];
afterAll(async () => {
  for (const cleanUp of cleanUps.reverse()) await cleanUp();
});

async function startApache(url, site) {
  const folder = await mkdtemp(join(tmpdir(), 'entity-lock-apache-'));
  cleanUps.push(() => rm(folder, { recursive: true }));
  // Started as root, Apache changes to another user.
  await chmod(folder, 0o755);
  const { host } = new URL(url);
  const modules = MODULES.map((name) => `LoadModule ${name}_module /usr/lib/apache2/modules/mod_${name}.so`);
  const server = [
    `Listen ${host}`,
    `ServerName ${host}`,
    'PidFile pid',
    'ErrorLog log',
    'User nobody',
    'Group nogroup',
  ];
  await writeFile(join(folder, 'conf'), [...modules, ...server, `DocumentRoot ${folder}`, site].join('\n'));
  const program = findProgram('ENTITY_LOCK_TEST_APACHE', ['apache2']);
  // Apache signals its whole process group when it stops, so it gets a group of its own.
  const apache = spawn(program, ['-d', folder, '-f', 'conf', '-DFOREGROUND'], { stdio: 'inherit', detached: true });
  const exited = once(apache, 'exit');
  cleanUps.push(() => (apache.kill(), exited));
  await eventually(async () => {
    if (apache.exitCode !== null) throw new Error(`Apache has stopped: ${await readFile(join(folder, 'log'), 'utf8')}`);
    return (await fetch(`${url}/v1/identity`).catch(() => undefined))?.status === 401;
  });
}

test("behind the manual's proxy, a clerk signs in, outlasts an expiry and signs out", async () => {
  const provider = await startProvider();
  cleanUps.push(provider.close);
  const url = `http://127.0.0.1:${await freePort()}`;
  const manual = (await readFile(new URL('../../docs/sign-in.md', import.meta.url), 'utf8'))
    .replaceAll('https://id.example.com', provider.url)
    .replaceAll('https://locks.example.com', url);
  const flag = (name) => new RegExp(`--${name} '?([^\\s']+)`).exec(manual)[1];
  const jwt = {
    jwksUrl: flag('jwks-url'),
    issuer: flag('jwt-issuer'),
    audience: flag('jwt-audience'),
    userClaim: flag('jwt-user-claim'),
  };
  const router = { jwt, consoleSignOutUrl: flag('console-sign-out-url'), adminKeys: ['admin'] };

  await withService(database, { router }, async (api) => {
    const admin = api.with({ Authorization: 'Bearer admin' });
    await startApache(url, /```apache\n(.*?)```/s.exec(manual)[1].replace('http://127.0.0.1:3000', api.url));
    const page = await visit(url, undefined, { origins: [provider.url] });
    page.on('dialog', (dialog) => dialog.accept());
    await answer(page, 'Account', 'Purchasing');
    await sees(page, 'INV-1001');
    await go(page, 'entities/invoices/1');
    await edit(page);
    await field(page, 'Note').fill('Through the proxy');
    const [lock] = await admin.locks();
    expect([lock.user, provider.refreshes > 0]).toEqual(['Purchasing', true]);

    provider.refusing = true;
    await press(page, 'Sign in again');
    await field(page, 'Account').waitFor();
    provider.refusing = false;
    await answer(page, 'Account', 'Purchasing');
    await sees(page, 'You are editing');
    await go(page, 'entities/invoices/1');
    expect(await admin.locks()).toMatchObject([{ id: lock.id }]);
    await save(page);
    expect((await admin.data('invoices/1')).note).toBe('Through the proxy');

    await edit(page);
    const { signOuts } = provider;
    await press(page, 'Sign out');
    await press(page.getByRole('dialog'), 'Sign out');
    await field(page, 'Account').waitFor();
    expect([await admin.locks(), provider.signOuts]).toEqual([[], signOuts + 1]);
  });
});
