import { createServer } from 'node:net';
import { parse } from 'yaml';
import { eventually, expectStatus } from '../support/api.js';
import { useCli } from '../support/cli.js';
import { babelfish, either, engine, sampleSql, urlWith, useDatabase } from '../support/database.js';
import { testWithSignals } from '../support/platform.js';
import { startProxy } from '../support/proxy.js';

const cli = useCli();
const database = useDatabase(`${sampleSql}
  CREATE TABLE countries (id int NOT NULL PRIMARY KEY);
  CREATE TABLE partners (id int NOT NULL PRIMARY KEY, country int NULL REFERENCES countries (id), notes int NULL, boss int NULL REFERENCES partners (id));
  CREATE TABLE "home.address" (partner int NOT NULL PRIMARY KEY REFERENCES partners (id));
  CREATE TABLE banks (id int NOT NULL PRIMARY KEY, owner int NOT NULL REFERENCES partners (id), witness int NULL REFERENCES partners (id));
  CREATE TABLE notes (id int NOT NULL PRIMARY KEY, owner int NOT NULL REFERENCES partners (id), witness int NULL REFERENCES partners (id));
  CREATE TABLE cards (id int NOT NULL PRIMARY KEY, bank int NOT NULL REFERENCES banks (id));
  CREATE TABLE visits (id int NOT NULL PRIMARY KEY, partner int NULL REFERENCES partners (id));
  CREATE TABLE scraps (partner int NOT NULL REFERENCES partners (id));
  INSERT INTO partners (id) VALUES (1);`);
const on = (url = database.url) => ['--database-url', url];

async function expectFailure(args, message, options) {
  const { code, stderr } = await cli.run(args, options);
  expect([code, stderr.trim().split('\n')]).toEqual([1, [expect.stringMatching(message)]]);
  return stderr;
}

test('from a URL to a locked entity in two commands', async () => {
  const { stdout } = await cli.run(['init', '--root', 'PARTNERS', ...on()]);
  const schema = either('public', 'dbo');
  expect(parse(stdout).entities.partners.children).toEqual({
    notes_2: { table: `${schema}.notes`, foreignKey: ['owner'] },
    home_address: { table: { schema, name: 'home.address' }, one: true },
  });
  for (const why of [
    /countries: .* does not own it/,
    /# visits: # its rows can exist without/,
    /# banks: # it may be a document of its own/,
    /scraps: it has no usable key/,
    /partners \(boss\)/,
  ]) {
    expect(stdout).toMatch(why);
  }
  const service = await cli.serve([], {
    env: { ENTITY_LOCK_DATABASE_URL: database.url, ENTITY_LOCK_CONFIG: cli.file(stdout), ENTITY_LOCK_API_KEYS: '' },
  });
  expect((await (await service.session('a')).lock('partners/1')).entities[0].data).toMatchObject({
    notes_2: [],
    home_address: null,
  });
  expect(service.log()).toContainEqual(
    expect.objectContaining({ level: 40, remedy: expect.stringMatching(/^CREATE INDEX .*notes/) }),
  );
});

test('check prints each problem with the SQL that mends it', async () => {
  const url = await database.account({ SELECT: ['banks', 'cards'] });
  const config = ['--config', cli.file('entities: { banks: { table: banks, children: { cards: { table: cards } } } }')];
  const found = await cli.run(['check', ...on(url), ...config]);
  expect(found.code).toBe(1);
  expect(found.stdout).toMatch(/cards \(bank\) is a foreign key with no index/);
  expect(found.stdout).toMatch(/lacks INSERT, UPDATE, DELETE on \w+\.banks/);
  if (engine === 'mssql') expect(found.stdout).toContain('LOCK_ESCALATION = DISABLE');

  // Babelfish has no lock escalation, and no way to switch it off.
  await database.query(babelfish ? found.stdout.replace(/ALTER TABLE.*/, '') : found.stdout);
  const after = await cli.run(['check', ...on(url), ...config]);
  expect(after.stdout.match(/^-- (?!Database:|Advice:).*/gm)).toEqual([
    expect.stringMatching(babelfish ? /lock escalation/ : /No problems/),
  ]);
  expect((await cli.run(['check', ...on(), '--max-locks', '40000'])).stdout).toMatch(
    /allow 40010 connections, but the server takes/,
  );
});

test('a command that fails prints one line with cause and remedy, and no secret', async () => {
  await expectFailure(['serve', '--host', '0.0.0.0'], /must be loopback.*--api-keys/);
  await expectFailure(['serve', '--port', 'eighty'], /whole number/);
  await expectFailure(['serve', '--session-ttl', '86401', ...on()], /--session-ttl.*86400/);
  await expectFailure(['serve', '--jwks-url', 'https://127.0.0.1/keys', ...on()], /--jwt-issuer/);
  await expectFailure(['serve', '--database-url', 'mysql://u:secret@127.0.0.1/db'], /no known form/);
  await expectFailure(['serve', '--config', 'absent.yaml', ...on()], /absent\.yaml.*init/);
  await expectFailure(['init', '--root', 'partner', ...on()], /Did you mean "partners"/);
  await expectFailure(
    ['check', '--config', cli.file('entities:\n  p:\n    table: partners\n    hidden:\n      - bos\n'), ...on()],
    /model\.yaml:5: .*Did you mean "boss"/,
  );
  expect((await cli.run(['serve', '--api-key=secret'])).stderr).not.toContain('secret');

  const taken = createServer((socket) => socket.destroy()).listen(0, '127.0.0.1');
  await eventually(() => taken.address());
  const { port } = taken.address();
  await expectFailure(['serve', '--port', `${port}`, ...on()], /Cannot listen.*--port/);
  const unreachable = urlWith({ host: '127.0.0.1', port, password: 'se/cr#et' });
  expect(await expectFailure(['check', ...on(unreachable)], /Cannot use the database at 127\.0\.0\.1/)).not.toMatch(
    /se\/|se%2F/,
  );
  await expectFailure(['locks', '--url', `http://127.0.0.1:${port}`], /Cannot reach the service/);
  taken.close();
});

test('locks and break work on a running service, and no secret reaches its log', async () => {
  const service = await cli.serve([
    ...on(await database.account({ 'SELECT, UPDATE': ['invoices', 'invoice_positions'] })),
    '--api-keys',
    'first-key, second-key',
    '--admin-keys',
    'admin-key',
    '--log-level',
    'debug',
  ]);
  const session = await service.with({ Authorization: 'Bearer second-key' }).session('a\u001b[31m');
  const lock = await session.lock(['invoices/1', 'invoices/2']);
  const as = (key) => ['--url', service.url, '--api-key', key];

  expect((await cli.run(['locks', ...as('first-key')])).stdout).toMatch(
    new RegExp(`^ID +USER .*\n${lock.id} +a\ufffd\\[31m +exclusive .* invoices/1 invoices/2\n$`),
  );
  expect(JSON.parse((await cli.run(['locks', '--json', ...as('first-key')])).stdout)).toMatchObject([{ id: lock.id }]);
  await expectFailure(['locks', ...as('wrong-key')], /--api-key/);
  await expectFailure(['break', lock.id, ...as('first-key')], /Only an admin/);
  expect((await cli.run(['break', lock.id, '--reason', 'stuck', ...as('admin-key')])).code).toBe(0);
  expect((await expectStatus(409, session.save(lock, []))).reason).toBe('broken');

  const { stdout, stderr } = await service.kill('SIGTERM');
  expect(service.log()).toContainEqual(expect.objectContaining({ audit: 'broken', by: 'admin', reason: 'stuck' }));
  expect(service.log()).toContainEqual(expect.objectContaining({ req: { method: 'POST', path: '/v1/locks' } }));
  expect(stdout + stderr).not.toMatch(new RegExp(`-key|p@ss|p%40ss|${session.token}`));
});

testWithSignals('SIGTERM lets a running save finish and releases the rest', async () => {
  const service = await cli.serve([...on(), '--lock-timeout-ms', '20000']);
  const [a, b, events] = [await service.session('a'), await service.session('b'), await service.events()];
  const [saving] = [await a.lock('invoices/3/positions/8'), await b.lock('invoices/4')];
  // The sample's hook needs the invoice's own row, so the save waits here until the outsider lets go.
  const outsider = await database.outsider();
  await outsider.query(`BEGIN TRANSACTION; UPDATE invoices SET note = 'outside' WHERE id = 3`);
  const saved = a.save(saving, { path: saving.paths[0], data: { quantity: 77 } });
  await eventually(async () => (await database.waiting()) > 0);
  const exited = service.kill('SIGTERM');
  await events.ended;
  await outsider.query('COMMIT');
  await expectStatus(200, saved);
  expect((await exited).code).toBe(0);
  expect(await database.value('SELECT quantity FROM invoice_positions WHERE id = 8')).toBe(77);
  expect(service.log()).toContainEqual(expect.objectContaining({ audit: 'released', user: 'b' }));
});

testWithSignals.each(['transaction', 'lease'])(
  'under %s, SIGTERM ends the process while the database is silent',
  async (strategy) => {
    const proxy = await startProxy(database);
    const timeouts = ['--database-timeout-ms', babelfish ? '15000' : '3000', '--lock-timeout-ms', '500'];
    const service = await cli.serve([...on(proxy.url), '--strategy', strategy, ...timeouts]);
    await (await service.session('a', 5)).lock('invoices/9');
    await Promise.all([1, 2, 3].map((id) => service.read(`invoices/${id}`)));
    proxy.unplug();
    expect((await service.kill('SIGTERM')).code).toBe(0);
    await proxy.close();
  },
);

test('under the transaction strategy, the locks of a killed service vanish', async () => {
  const service = await cli.serve(on());
  await (await service.session('a')).lock('invoices/5');
  expect(await database.blocks(`UPDATE invoices SET note = 'x' WHERE id = 5`)).toBe(true);
  await service.kill('SIGKILL');
  await eventually(async () => !(await database.blocks(`UPDATE invoices SET note = 'x' WHERE id = 5`)));
});
