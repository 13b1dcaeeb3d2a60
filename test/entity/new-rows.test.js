import { expectStatus } from '../support/api.js';
import { either, types, useDatabase } from '../support/database.js';
import { strategies, useService } from '../support/service.js';
import { change, create, flag, key, lockAndSave, refusal } from './schema-cases/schema-cases.js';

const { id, text } = types;

const triggers = either(
  `CREATE FUNCTION furnish() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
     INSERT INTO settings (box_id, colour, size) VALUES (NEW.id, 'grey', 1);
     INSERT INTO shelves VALUES (NEW.id, 1, 'first'); RETURN NULL; END $$;
   CREATE TRIGGER furnish AFTER INSERT ON boxes FOR EACH ROW EXECUTE FUNCTION furnish();
   CREATE FUNCTION one_main() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
     UPDATE items SET main = false WHERE box_id = NEW.box_id AND id <> NEW.id AND main; RETURN NEW; END $$;
   CREATE TRIGGER one_main BEFORE INSERT OR UPDATE ON items FOR EACH ROW WHEN (NEW.main) EXECUTE FUNCTION one_main();
   CREATE FUNCTION cover() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
     INSERT INTO covers (title) VALUES ('made') RETURNING id INTO NEW.cover_id; RETURN NEW; END $$;
   CREATE TRIGGER cover BEFORE INSERT ON lists FOR EACH ROW WHEN (NEW.id < 0) EXECUTE FUNCTION cover();`,
  `GO
   CREATE TRIGGER furnish ON boxes AFTER INSERT AS BEGIN SET NOCOUNT ON;
     INSERT INTO settings (box_id, colour, size) SELECT id, 'grey', 1 FROM inserted;
     INSERT INTO shelves SELECT id, 1, 'first' FROM inserted; END
GO
   CREATE TRIGGER one_main ON items AFTER INSERT, UPDATE AS BEGIN SET NOCOUNT ON;
     IF EXISTS (SELECT 1 FROM inserted WHERE main = 1) UPDATE items SET main = 0
     WHERE main = 1 AND box_id IN (SELECT box_id FROM inserted) AND id NOT IN (SELECT id FROM inserted); END
GO
   CREATE TRIGGER cover ON lists AFTER INSERT AS BEGIN SET NOCOUNT ON;
     IF EXISTS (SELECT 1 FROM inserted WHERE id < 0) BEGIN INSERT INTO covers (title) VALUES ('made');
       UPDATE lists SET cover_id = (SELECT MAX(id) FROM covers) WHERE id IN (SELECT id FROM inserted); END END`,
);

const schema = `
CREATE TABLE covers (id ${id} PRIMARY KEY, title ${text(10)} NULL, size int NOT NULL DEFAULT 1);
CREATE TABLE lists (id ${key}, cover_id int NULL REFERENCES covers (id));
CREATE UNIQUE INDEX lists_cover ON lists (cover_id) WHERE cover_id IS NOT NULL;
CREATE TABLE entries (id ${id} PRIMARY KEY, list_id int NOT NULL REFERENCES lists (id), n int NOT NULL UNIQUE, note int NULL,
  follows int NULL REFERENCES entries (n));
CREATE INDEX entries_list ON entries (list_id);
CREATE INDEX entries_follows ON entries (follows);
CREATE TABLE lines (list_id int NOT NULL REFERENCES lists (id), n int NOT NULL, price int NOT NULL, discount int NOT NULL DEFAULT 0,
  PRIMARY KEY (list_id, n));
CREATE TABLE footers (list_id int NOT NULL PRIMARY KEY REFERENCES lists (id), title ${text(10)} NULL, size int NOT NULL DEFAULT 1,
  line_n int NULL, FOREIGN KEY (list_id, line_n) REFERENCES lines (list_id, n));
CREATE TABLE boxes (id ${id} PRIMARY KEY, name ${text(10)} NULL);
CREATE TABLE settings (id ${id} PRIMARY KEY, box_id int NOT NULL UNIQUE REFERENCES boxes (id), colour ${text(10)} NULL, size int NULL);
CREATE TABLE options (id ${id} PRIMARY KEY, settings_id int NOT NULL REFERENCES settings (id), n int NULL);
CREATE INDEX options_settings ON options (settings_id);
CREATE TABLE shelves (box_id int NOT NULL REFERENCES boxes (id), n int NOT NULL, name ${text(10)} NULL, PRIMARY KEY (box_id, n));
CREATE TABLE items (id ${id} PRIMARY KEY, box_id int NOT NULL REFERENCES boxes (id), main ${flag} NOT NULL);
CREATE INDEX items_box ON items (box_id);
${triggers}`;

const model = {
  entities: {
    lists: {
      table: 'lists',
      children: {
        entries: { table: 'entries' },
        lines: { table: 'lines' },
        footer: { table: 'footers', one: true },
        cover: { table: 'covers', parentForeignKey: ['cover_id'] },
      },
    },
    boxes: {
      table: 'boxes',
      children: {
        settings: { table: 'settings', one: true, children: { options: { table: 'options' } } },
        shelves: { table: 'shelves' },
        items: { table: 'items' },
      },
    },
  },
};

describe.each(strategies)('under %s', (strategy) => {
  const database = useDatabase(schema);
  let hook;
  const api = useService(database, { strategy, model, beforeSave: { lists: (context) => hook?.(context) } });
  afterEach(() => (hook = undefined));
  let lists = 0;
  const list = (data) => create(api, 'lists', { id: ++lists, ...data });

  describe('new rows keep their order', () => {
    test.each([
      ['each second has an optional column', 220, (n) => (n % 2 ? { note: 1 } : {})],
      ['each second refers to the one before', 20, (n) => ({ follows: n % 2 ? n - 1 : null })],
    ])('where %s', async (_, length, more) => {
      const numbers = Array.from({ length }, (_, at) => 1000 * lists + at);
      const { data } = await list({ entries: numbers.map((n) => ({ n, ...more(n) })) });
      expect(data.entries.map(({ n }) => n)).toEqual(numbers);
    });

    test('unless one refers to a later one', async () => {
      const { data } = await list({ entries: [{ n: -1, follows: -2 }, { n: -2 }] });
      expect(data.entries.map(({ n }) => n)).toEqual([-2, -1]);
    });
  });

  describe('a row marked `$new`', () => {
    test.each([
      ['without a hook', undefined],
      ['through a hook', ({ data }) => structuredClone(data)],
    ])('replaces a sibling or a part, and inherits nothing, %s', async (_, given) => {
      const part = { title: 'old', size: 9 };
      const { path, data } = await list({ lines: [{ n: 20, price: 7, discount: 50 }], footer: part, cover: part });
      hook = given;
      const fresh = { $new: true };
      const saved = await change(api, path, { lines: [{ ...fresh, n: 20, price: 8 }], footer: fresh, cover: fresh });
      const blank = { title: null, size: 1 };
      expect(saved).toMatchObject({ lines: [{ n: 20, price: 8, discount: 0 }], footer: blank, cover: blank });
      expect(await database.query(`SELECT id FROM covers WHERE id = ${data.cover.id}`)).toEqual([]);
    });

    test.each([20, 21])(
      'is inserted after the delete of the row with its key, where a reference goes on to %i',
      async (line_n) => {
        const { path } = await list({ lines: [{ n: 20, price: 7 }], footer: { line_n: 20 } });
        const lines = [
          { n: 20, price: 8 },
          { n: 21, price: 9 },
        ];
        const saved = await change(api, path, {
          lines: lines.map((line) => ({ $new: true, ...line })),
          footer: { line_n },
        });
        expect(saved).toMatchObject({ lines, footer: { line_n } });
      },
    );

    test('needs its required values, and a key that no other element has', async () => {
      const { path } = await list({ lines: [{ n: 20, price: 7 }] });
      const errors = async (lines) =>
        (await refusal(database, ['lines'], 422, () => api.change(path, { lines }))).errors;
      expect(await errors([{ $new: true, n: 20 }])).toMatchObject([
        { pointer: '/data/lines/0/price', reason: 'required' },
      ]);
      expect(await errors([{ n: 20 }, { $new: true, n: 20, price: 1 }])).toMatchObject([
        { pointer: '/data/lines/1', reason: 'duplicate' },
      ]);
      expect(await errors([{ $new: 1, n: 20 }])).toMatchObject([{ pointer: '/data/lines/0/$new' }]);
    });
  });

  describe('a trigger', () => {
    test('that makes children has them updated where the request gives them too', async () => {
      const shelves = [{ n: 1, name: 'top' }, { n: 2 }];
      const { data } = await create(api, 'boxes', { settings: { colour: 'red', options: [{ n: 5 }] }, shelves });
      expect(data).toMatchObject({ settings: { colour: 'red', size: 1, options: [{ n: 5 }] }, shelves });
      for (const given of [{}, { settings: {}, shelves: [{ n: 1 }] }]) {
        const made = { settings: { colour: 'grey' }, shelves: [{ name: 'first' }] };
        expect((await create(api, 'boxes', given)).data).toMatchObject(made);
      }
    });

    test("that points a new row at its own part, whatever is given, does not lose the request's part silently", async () => {
      const creating = () => api.create('lists', { id: -1, cover: { title: 'mine' } });
      expect((await refusal(database, ['covers'], 422, creating)).errors).toMatchObject([{ pointer: '/data/cover' }]);
      expect((await create(api, 'lists', { id: -1 })).data.cover.title).toBe('made');
    });

    test('that keeps a single flag lets it move either way', async () => {
      const a = await api.session('a');
      const { path, data } = await create(api, 'boxes', { items: [{ main: false }, { main: false }, { main: true }] });
      for (const main of [0, 2, 1]) {
        const items = data.items.map(({ id }, at) => ({ id, main: at === main }));
        await expectStatus(200, lockAndSave(a, { path, data: { items } }));
        expect((await api.data(path)).items).toMatchObject(items);
      }
    });
  });
});
