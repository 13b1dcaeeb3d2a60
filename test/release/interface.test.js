import { existsSync, readFileSync } from 'node:fs';
import * as library from 'entity-lock';
import * as client from 'entity-lock/client';
import * as editor from 'entity-lock/editor';
import { useCli } from '../support/cli.js';
import { useDatabase } from '../support/database.js';
import { strategies } from '../support/service.js';
import { compile } from '../support/typescript.js';
import { flagsIn, observeRoutes } from './observe.js';
import { releases } from './releases.js';

const here = (file) => new URL(file, import.meta.url);
const surfaces = releases.map((release) => release.json('surface.json'));
const cli = useCli();

test.each(releases)('the package has every entry point and export of $version', (release) => {
  const surface = release.json('surface.json');
  const { bin, exports } = JSON.parse(readFileSync(here('../../package.json'), 'utf8'));
  expect(Object.keys(exports)).toEqual(expect.arrayContaining(surface.entryPoints));
  expect(surface.bin.filter((name) => !existsSync(here(`../../${bin[name]}`)))).toEqual([]);
  for (const [name, today] of Object.entries({ library, client, editor }))
    expect(Object.keys(today)).toEqual(expect.arrayContaining(surface[name] ?? []));
});

test.each([...new Set(surfaces.flatMap(({ commands }) => Object.keys(commands)))])(
  '`%s` has every released flag, with its variable, choices and default',
  async (command) => {
    const { stdout } = await cli.run([command, '--help']);
    expect(stdout).toContain(`Usage: entity-lock ${command} `);
    for (const { commands } of surfaces) expect(flagsIn(stdout)).toMatchObject(commands[command] ?? {});
  },
);

describe.each(releases)('as in $version', (release) => {
  describe.each(strategies)('under %s', (strategy) => {
    const database = useDatabase(release.schema);

    test('every route answers with the same status and fields', async () => {
      expect(await observeRoutes(library, database, strategy, release)).toMatchObject(release.json('routes.json'));
    });
  });
});

describe('the types', () => {
  const ENTRIES = { '0.1.0': ['', '/client'], '0.2.0': ['', '/client', '/editor'] };
  const CHECKS = { '0.1.0': ['assignable'], '0.2.0': ['assignable', 'assignable-0.2.0'] };

  /** The files that check one release. They are compiled as if they lay beside its declarations. */
  function sourcesFor(version) {
    const source = (name) =>
      readFileSync(here(`${name}.ts`), 'utf8')
        .replace(/'released(\/\w+)?'/g, "'.$1/index.js'")
        .replace("'printed-model'", "'./printed-model.js'");
    const program = source(`program-${version}`);
    const files = {
      ...Object.fromEntries(CHECKS[version].map((name) => [name, source(name)])),
      'program-today': program,
      'program-then': program.replace(/'entity-lock(\/\w+)?'/g, "'.$1/index.js'"),
    };
    return Object.entries(files).map(([name, text]) => [`test/release/fixtures/${version}/types/${name}.ts`, text]);
  }

  // One compilation serves all, since most of its time goes into reading the libraries' declarations.
  let compiled;
  beforeAll(() => {
    const sources = Object.fromEntries(releases.flatMap(({ version }) => sourcesFor(version)));
    compiled = compile(sources, { lib: ['lib.es2023.d.ts', 'lib.dom.d.ts'] });
  });

  test("take what was passed and give what was read, and each release's program compiles then as today", () => {
    expect(compiled.errors).toBe('');
  });

  test.each(releases)('have every name of $version', ({ version }) => {
    for (const entry of ENTRIES[version]) {
      const released = compiled.exportsOf(`test/release/fixtures/${version}/types${entry}/index.d.ts`);
      expect(released).toContain(entry === '/editor' ? 'Editor' : 'Grant');
      expect(compiled.exportsOf(`dist${entry}/index.d.ts`)).toEqual(expect.arrayContaining(released));
    }
  });
});
