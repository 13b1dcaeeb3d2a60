import { execFile, spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import Ajv from 'ajv';
import ts from 'typescript';
import { parse } from 'yaml';
import { expectStatus } from '../support/api.js';
import { useCli } from '../support/cli.js';
import { engine, useDatabase } from '../support/database.js';
import { useService, withService } from '../support/service.js';
import { typeErrors, withoutTypes } from '../support/typescript.js';
import { brokenLinks, linksIn, pagesIn } from './links.js';

const root = fileURLToPath(new URL('../..', import.meta.url));
const read = (file) => readFileSync(join(root, file), 'utf8');
const pages = pagesIn(root);
const blocks = (language, from = pages) =>
  from.flatMap((page) =>
    [...read(page).matchAll(new RegExp(`^\`\`\`${language}\\n(.*?)^\`\`\``, 'gms'))].map((match) => [page, match[1]]),
  );

const database = useDatabase();
const api = useService(database, { strategy: 'lease' });
const cli = useCli();

async function run(command, ...args) {
  const env = { ...process.env, DATABASE_URL: database.url, ENTITY_LOCK_URL: api.url };
  return (await promisify(execFile)(command, args, { cwd: root, env })).stdout;
}

const examples = blocks('[jt]s');
const runnable = [...blocks('js'), ...blocks('ts').map(([page, code]) => [page, withoutTypes(code)])];

test('the examples compile as strict TypeScript', async () => {
  const sources = {
    'docs/model.ts': (await cli.run(['types', '--database-url', database.url])).stdout,
    'docs/openapi.ts': await run(process.execPath, 'node_modules/openapi-typescript/bin/cli.js', 'openapi.yaml'),
    ...Object.fromEntries(examples.map(([page, code], index) => [`docs/${basename(page)}.${index}.ts`, code])),
    ...Object.fromEntries(blocks('tsx').map(([page, code], index) => [`docs/${basename(page)}.${index}.tsx`, code])),
  };
  expect(typeErrors(sources, { jsx: ts.JsxEmit.ReactJSX, lib: ['lib.es2023.d.ts', 'lib.dom.d.ts'] })).toBe('');
});

test.each(runnable)('example %# in %s prints what its comments say', async (_page, code) => {
  const expected = [...code.matchAll(/console\.log\(.*\); \/\/ (.*)/g)].map((match) => match[1]);
  const printed = (await run(process.execPath, '--input-type=module', '--eval', code)).split('\n');
  expect(printed.filter((line) => line && !line.startsWith('{"level":40'))).toEqual(expected);
});

(spawnSync('sh', ['-c', 'curl --version']).status !== 0 ? test.skip : test).each(
  blocks('sh').filter(([, code]) => code.includes('curl')),
)('the shell example in %s saves', async (_page, code) => {
  expect(JSON.parse(await run('sh', '-c', code)).entities[0].data.note).toBe('checked');
});

test('the commands in the examples exist, with their flags', async () => {
  const used = blocks('(?:sh|text)').flatMap(([, code]) => [...code.matchAll(/^(?:npx )?entity-lock (\w+)(.*)/gm)]);
  expect(used).not.toEqual([]);
  for (const command of new Set(used.map((match) => match[1]))) {
    const { stdout } = await cli.run([command, '--help']);
    const flags = used.flatMap(([, name, rest]) => (name === command && rest.match(/--[\w-]+/g)) || []);
    for (const text of [`Usage: entity-lock ${command} `, ...flags]) expect(stdout).toContain(text);
  }
});

test('the example of plain SQL runs', async () => {
  await database.query(blocks(`sql ${engine}`, ['docs/other-applications.md'])[0][1]);
  expect((await api.data('invoices/7')).note).toBe('by plain SQL');
});

test('the documented grants are enough', async () => {
  const url = await database.account();
  await database.query(
    blocks(`sql ${engine}`, ['docs/deployment.md'])[0][1].replaceAll('entity_lock_service', new URL(url).username),
  );
  await withService({ url }, { strategy: 'lease' }, async (own) => {
    const session = await own.session('a');
    const positions = [{ description: 'd', quantity: 1, unit_price: '1' }];
    await expectStatus(
      200,
      session.save(await session.lock('invoices/8'), { path: 'invoices/8', data: { positions } }),
    );
  });
});

test.each(blocks('yaml'))('the model in %s fits the JSON Schema', (_page, text) => {
  expect(new Ajv({ strict: false }).validate(JSON.parse(read('model.schema.json')), parse(text))).toBe(true);
});

test('every flag of serve is documented', async () => {
  const flags = (await cli.run(['serve', '--help'])).stdout.match(/(?<=^ {2})--[\w-]+/gm);
  const text = read('docs/commands.md') + read('docs/security.md');
  expect([flags.length > 20, flags.filter((flag) => !text.includes(`\`${flag}\``))]).toEqual([true, []]);
});

test('every link leads to a file and a heading that exist', () => expect(brokenLinks(root)).toEqual([]));

test('every link leads to a file that the package contains', () => {
  const packed = ['README.md', ...JSON.parse(read('package.json')).files];
  const targets = pages.flatMap((page) => linksIn(root, page).map(({ target }) => target));
  expect(targets.filter((target) => !packed.includes(target.split('/')[0]))).toEqual([]);
});

test('the README links to every page', () => {
  const linked = linksIn(root, 'README.md').map(({ target }) => target);
  expect(pages.filter((page) => !linked.includes(page))).toEqual(['README.md']);
});
