import { expectStatus } from '../support/api.js';
import { babelfish, either, useDatabase } from '../support/database.js';
import { strategies, useService } from '../support/service.js';

const long = either('text', 'nvarchar(max)');
const text = (length) => either(`repeat('x', ${length})`, `REPLICATE(CAST(N'x' AS nvarchar(max)), ${length})`);
// With a limit of 10,000 bytes on an entity, that is also the size of a page.
const SIZES = [3000, 3000, 3000, 3000, 0, 9000, 10, 6000, 6000];
const database = useDatabase(`
  CREATE TABLE files (id int NOT NULL PRIMARY KEY, rank int NULL, body ${long} NULL, bytes ${either('bytea', 'varbinary(max)')} NULL);
  CREATE TABLE pages (id int NOT NULL PRIMARY KEY, file_id int NOT NULL REFERENCES files (id), body ${long} NULL);
  CREATE INDEX pages_file ON pages (file_id);
  INSERT INTO files (id, rank, body) VALUES ${SIZES.map((size, id) => `(${id}, ${id % 2 ? 'NULL' : -id}, ${size ? text(size) : 'NULL'})`)};
  INSERT INTO files (id, body) VALUES (20, ${text(11_000)});
  INSERT INTO pages VALUES (1, 1, ${text(4000)}), (2, 1, ${text(4000)});`);
const model = { entities: { files: { table: 'files', children: { pages: { table: 'pages' } } } } };

describe.each(strategies)('under %s', (strategy) => {
  const api = useService(database, { strategy, model, maxEntityBytes: 10_000 });

  test.each([
    [[], [[0, 1, 2], [3, 4], [5, 6], [7], [8]]],
    [['rank'], [[8, 6, 4, 2], [0, 1, 3], [5], [7]]],
  ])('pages sorted by %j end before they get too large, and leave nothing out', async (sort, expected) => {
    const pages = [];
    for (let after; after !== null;) {
      const { items, next } = await api.service.list('files', { filter: { id: { lt: 20 } }, sort, after });
      for (const { data } of items) expect(data.body?.length ?? 0).toBe(SIZES[data.id]);
      pages.push(items.map(({ data }) => data.id));
      after = next;
    }
    // Babelfish's DATALENGTH counts one byte for a character of nvarchar, and not two, so its pages are longer.
    expect(babelfish ? [pages.flat(), pages.length > 1] : pages).toEqual(
      babelfish ? [expected.flat(), true] : expected,
    );
  });

  test('an entity past the limit is refused and stays unlocked, and its parts can be reached', async () => {
    const session = await api.session('a');
    for (const reply of [
      api.get('/v1/entities/files/1'),
      session.tryLock('files/1'),
      api.get('/v1/entities/files?after=8'),
    ])
      expect(await expectStatus(413, reply)).toMatchObject({
        limit: 10_000,
        detail: expect.stringContaining('--max-entity-bytes'),
      });
    expect(await api.locks()).toEqual([]);
    await session.lock('files/1/pages/2');
    await session.lock('files/20', { read: false });
  });

  test('a write that would take an entity past it stores nothing', async () => {
    await expectStatus(413, api.change('files/5', { pages: [{ id: 9, body: 'x'.repeat(2000) }] }));
    expect((await api.data('files/5')).pages).toEqual([]);
  });
});

describe('large replies of the database', () => {
  const api = useService(database, { model });

  test('are read one after another, and each arrives whole', async () => {
    await database.query(`INSERT INTO files (id, body) VALUES (30, ${text(6_000_000)})`);
    const read = await Promise.all([30, 30, 30, 0].map((id) => api.service.read(`files/${id}`)));
    expect(read.map(({ data }) => data.body.length)).toEqual([6_000_000, 6_000_000, 6_000_000, 3000]);
  });
});
