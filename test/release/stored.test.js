import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import * as library from 'entity-lock';
import { openEditors } from 'entity-lock/editor';
import pg from 'pg';
import { useCli } from '../support/cli.js';
import { babelfish, engine, useDatabase } from '../support/database.js';
import { testWithSignals } from '../support/platform.js';
import { resumeDrafts } from './drafts.js';
import { modelFiles } from './model-files.js';
import { observeModel, observeSettings, observeValues } from './observe.js';
import { releaseNamed, releases } from './releases.js';

const cli = useCli();
const second = releaseNamed('0.2.0');

// A version is a hash of the text that the server prints, and the T-SQL fixture is Babelfish's.
(engine === 'postgres' || babelfish ? describe : describe.skip)('values', () => {
  const database = useDatabase(second.valueSchema);

  test('of every kind have the version and the JSON that the releases gave them', async () => {
    const values = await observeValues(library, database);
    for (const release of releases) expect(values).toEqual(release.json(`${engine}/values.json`));
  });
});

describe('a model file', () => {
  const database = useDatabase(second.schema);
  const recorded = (release) => release.json(`${engine}/models.json`);

  test.each(Object.entries(modelFiles))('with %s means what it meant', async (_spelling, content) => {
    const meaning = await observeModel(library, database, cli.file(content));
    for (const release of releases) expect(meaning).toEqual(recorded(release).meaning);
  });

  test.each(releases)('from the `init` of $version means what it meant', async (release) => {
    const { init } = recorded(release);
    expect(await observeModel(library, database, cli.file(init.file))).toEqual(init.meaning);
  });

  test('with the settings of 0.2.0 means what it meant', async () => {
    const seen = await observeSettings(library, database, cli.file(second.settingsFile), second.tenant);
    expect(seen).toMatchObject(recorded(second).settings);
  });
});

describe("a browser's drafts from 0.2.0", () => {
  const database = useDatabase(second.schema);

  test('are offered, show what they showed, and store what they stored', async () => {
    const { stored, resumed } = second.json('drafts.json');
    expect(await resumeDrafts({ library, openEditors }, database, second.model, stored)).toMatchObject(resumed);
  });
});

testWithSignals.each(releases)(
  'a data folder that $version made opens whole, after that release and beside it',
  async ({ path }) => {
    const { startEmbedded: startReleased } = await import(
      pathToFileURL(path('code/embedded/embedded-database.js')).href
    );
    const cwd = cli.folder();
    const dataDir = join(cwd, '.entity-lock');
    const serve = () =>
      cli.serve(['--config', cli.file(JSON.stringify({ entities: { notes: { table: 'notes' } } }))], { cwd });
    async function withReleased(use) {
      const { url, release } = await startReleased(dataDir);
      const client = new pg.Client(url);
      try {
        await client.connect();
        return await use(client);
      } finally {
        await client.end();
        await release();
      }
    }

    await withReleased((client) =>
      client.query(`CREATE TABLE notes (id int PRIMARY KEY, note text); INSERT INTO notes VALUES (1, 'Größe 😀')`),
    );
    const first = await serve();
    expect(await first.data('notes/1')).toEqual({ id: 1, note: 'Größe 😀' });
    expect((await first.change('notes/1', { note: 'today' })).status).toBe(200);

    // Each knows that the other uses the server, and leaves it running.
    await withReleased(() => {});
    expect((await first.data('notes/1')).note).toBe('today');
    await withReleased(async (client) => {
      await first.kill('SIGTERM');
      expect((await client.query('SELECT note FROM notes')).rows).toEqual([{ note: 'today' }]);
    });
  },
);
