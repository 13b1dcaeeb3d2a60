// Writes the fixtures by running a built checkout of a release. See README.md.
import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { format, getFileInfo, resolveConfig } from 'prettier';
import ts from 'typescript';
import { parse } from 'yaml';
import { eventually } from '../support/api.js';
import { createDatabase, either, engine } from '../support/database.js';
import { leaveDrafts, resumeDrafts } from './drafts.js';
import { modelFiles } from './model-files.js';
import * as observe from './observe.js';
import { releaseNamed } from './releases.js';

const release = releaseNamed(process.argv[2]);
const { model, schema, valueSchema, settingsFile } = release;
const checkout = resolve(process.argv[3]);
const scratch = mkdtempSync(join(tmpdir(), 'entity-lock-release-'));
const read = (file) => readFileSync(join(checkout, file), 'utf8');
const load = (file) => import(pathToFileURL(join(checkout, file)));
const run = (...args) => execFileSync(process.execPath, [join(checkout, 'dist/cli/main.js'), ...args]).toString();
const library = await load('dist/index.js');
const { bin, exports } = JSON.parse(read('package.json'));
const editor = exports['./editor'] && (await load('dist/editor/index.js'));

async function write(name, content) {
  const filepath = release.path(name);
  let text = typeof content === 'string' ? content : JSON.stringify(content);
  const { inferredParser } = await getFileInfo(filepath);
  if (inferredParser) text = await format(text, { ...(await resolveConfig(filepath)), filepath });
  mkdirSync(dirname(filepath), { recursive: true });
  writeFileSync(filepath, text);
}

function scratchFile(content) {
  writeFileSync(join(scratch, 'model.yaml'), content);
  return join(scratch, 'model.yaml');
}

async function withDatabase(ddl, use) {
  const database = await createDatabase(ddl);
  try {
    return await use(database);
  } finally {
    await database.drop();
  }
}

/** Copies modules from `dist` with all that they import from it, without comments. */
async function copyModules(entries, extension) {
  const files = new Set(entries);
  for (const file of files) {
    const text = read(`dist/${file}${extension}`);
    for (const { fileName } of ts.preProcessFile(text).importedFiles)
      if (fileName.startsWith('.')) files.add(join(dirname(file), fileName).replace(/\.js$/, ''));
    const source = ts.createSourceFile(file + extension, text, ts.ScriptTarget.Latest, true);
    const folder = extension === '.js' ? 'code' : 'types';
    await write(`${folder}/${file}${extension}`, ts.createPrinter({ removeComments: true }).printFile(source));
  }
}

async function recordSurface() {
  const commands = run('--help').match(/(?<=^ {2})(?!help)[a-z]+/gm);
  const routes = await withDatabase(schema, (database) =>
    observe.observeRoutes(library, database, 'transaction', release),
  );
  for (const [path, methods] of Object.entries(parse(read('openapi.yaml')).paths)) {
    // These spell out the route of `{rest}`.
    if (path.includes('{child}')) continue;
    for (const method of Object.keys(methods).filter((key) => methods[key].responses)) {
      const name = `${method.toUpperCase()} ${path} 2`;
      if (!Object.keys(routes).some((seen) => seen.startsWith(name))) throw new Error(`No call gave ${name}xx.`);
    }
  }
  await write('routes.json', routes);
  await write('surface.json', {
    bin: Object.keys(bin),
    entryPoints: Object.keys(exports),
    library: Object.keys(library),
    client: Object.keys(await load('dist/client/index.js')),
    editor: Object.keys(editor ?? {}),
    commands: Object.fromEntries(commands.map((command) => [command, observe.flagsIn(run(command, '--help'))])),
  });
  await copyModules(['index', 'client/index', ...(editor ? ['editor/index'] : [])], '.d.ts');
  await copyModules(['embedded/embedded-database'], '.js');
}

async function recordDrafts() {
  const code = { library, ...editor };
  const stored = await withDatabase(schema, (database) => leaveDrafts(code, database, model));
  const resumed = await withDatabase(schema, (database) => resumeDrafts(code, database, model, stored));
  await write('drafts.json', { stored, resumed });
}

/** The lease schema's rows as inserts. Times become distances from the present, so that what was live is live. */
async function dumpLeases(database) {
  const now = either('now()', 'SYSUTCDATETIME()');
  const tables = {
    instances: 'id, model, alive_until',
    sessions: 'id, token_hash, user_name, ttl_seconds, expires_at, ended',
    locks: 'id, session_id, mode, paths, versions, acquired_at, ends_at',
    lock_paths: 'root, lock_id, path_hash, type_id, row_key',
    ended_locks: 'id, reason, ended_at',
    waiters: 'root, id, session_id, instance_id, mode, paths',
  };
  const isTime = (column) => /_(at|until)$/.test(column);
  const select = (column) =>
    isTime(column)
      ? either(`round(extract(epoch FROM ${column} - ${now}))`, `DATEDIFF(second, ${now}, ${column})`)
      : column;
  function literal(column, value) {
    if (isTime(column)) return either(`${now} + interval '${value} s'`, `DATEADD(second, ${value}, ${now})`);
    return typeof value === 'number' ? value : `${either('', 'N')}'${value.replaceAll("'", "''")}'`;
  }
  let script = '';
  for (const [table, list] of Object.entries(tables)) {
    const columns = list.split(', ');
    // In this order, the inserts give each lock its fence again.
    const order = table === 'locks' ? 'fence' : '1, 2';
    for (const row of await database.query(`SELECT ${columns.map(select)} FROM entity_lock.${table} ORDER BY ${order}`))
      script += `INSERT INTO entity_lock.${table} (${list}) VALUES (${row.map((value, at) => literal(columns[at], value)).join(', ')});\n`;
  }
  return script;
}

/** The advisory locks that the release takes, by request and name, each as the engine knows it. */
async function recordGates(service, token) {
  const { control } = service.context.database.dialect;
  const { lockNames, lockEach } = control;
  const keyOf = (name) => lockNames([name], 'exclusive').values[0].replace(/[{}]/g, '');
  const keysOf = (names) => Object.fromEntries(names.map((name) => [name, keyOf(name)]));
  const gates = {};
  for (const [request, send] of Object.entries(observe.gatedRequests)) {
    const names = [];
    control.lockNames = (asked, ...rest) => (names.push(...asked), lockNames(asked, ...rest));
    control.lockEach = (asked) => (names.push(...asked.map(([name]) => name)), lockEach(asked));
    await send(service, token);
    gates[request] = keysOf(names.filter((name) => /^(root|session|turn|unique):/.test(name)));
  }
  const others = keysOf([
    'migrations',
    'instances',
    'quota:sessions',
    'quota:locks',
    'events',
    'prune',
    'path:heads/6',
    ...(lockEach ? ['entered:heads/6', 'within:heads/6'] : []),
  ]);
  return { ...gates, others };
}

async function recordLeases(database) {
  return observe.withLibrary(library, database, { model }, async (service) => {
    const held = await observe.takeLocks(service, release);
    const rows = await observe.observeLeaseRows(database);
    const { token } = held.session;
    const broken = await service.lock(token, { paths: ['heads/4'] });
    await service.breakLock(broken.id, { reason: 'needed' });
    const waiter = await service.openSession({ user: 'waiter', ttlSeconds: 3600 });
    const waiting = service.lock(waiter.token, { paths: ['heads/3', 'heads/5'], waitMs: 60_000 }).catch(() => {});
    await eventually(async () => (await service.getLock(held.locks.shared.id)).waiters === 1);
    await write(`${engine}/leases.sql`, await dumpLeases(database));
    await service.closeSession(waiter.token);
    await waiting;

    // With a peer, an instance publishes its events.
    await database.query(
      `INSERT INTO entity_lock.instances SELECT 'peer', model, ${either(`now() + interval '1 hour'`, 'DATEADD(hour, 1, SYSUTCDATETIME())')} FROM entity_lock.instances`,
    );
    await service.requestRelease(
      (held.locks.bill ?? held.locks.tree).id,
      { message: 'please' },
      { user: 'b', trusted: true },
    );
    const notice = await eventually(async () =>
      (await database.query('SELECT events FROM entity_lock.events'))
        .flatMap(([events]) => JSON.parse(events))
        .find(({ type }) => type === 'release-requested'),
    );
    return { ...held, broken: broken.id, rows, notice, gates: await recordGates(service, token) };
  });
}

async function recordModels(database) {
  const meanings = new Set();
  for (const content of Object.values(modelFiles))
    meanings.add(JSON.stringify(await observe.observeModel(library, database, scratchFile(content))));
  if (meanings.size !== 1) throw new Error('The release reads the spellings as different models.');
  const file = run('init', '--root', 'heads', '--database-url', database.url);
  const init = { file, meaning: await observe.observeModel(library, database, scratchFile(file)) };
  const settings =
    settingsFile &&
    (await withDatabase(schema, (own) =>
      observe.observeSettings(library, own, scratchFile(settingsFile), release.tenant),
    ));
  await write(`${engine}/models.json`, { meaning: JSON.parse([...meanings][0]), init, settings });
}

try {
  if (engine === 'postgres') await recordSurface();
  if (engine === 'postgres' && editor) await recordDrafts();
  for (const folder of ['postgres/migrations', 'mssql/migrations'])
    for (const file of readdirSync(join(checkout, 'sql', folder)))
      await write(`${folder}/${file}`, read(`sql/${folder}/${file}`));
  await withDatabase(schema, async (database) => {
    const config = scratchFile(JSON.stringify(model));
    await write(`${engine}/guard.sql`, run('guard', 'print', '--database-url', database.url, '--config', config));
    if (engine === 'postgres' && settingsFile)
      await write('types/printed-model.d.ts', run('types', '--database-url', database.url, '--config', config));
    await recordModels(database);
    await write(`${engine}/leases.json`, await recordLeases(database));
  });
  await write(`${engine}/values.json`, await withDatabase(valueSchema, (each) => observe.observeValues(library, each)));
} finally {
  rmSync(scratch, { recursive: true });
}
