import { expectStatus } from '../support/api.js';
import { either, types, useDatabase } from '../support/database.js';
import { strategies, withService } from '../support/service.js';
import {
  alone,
  change,
  describeOnPostgres,
  key,
  refusal,
  testOnPostgres,
} from '../entity/schema-cases/schema-cases.js';

const { text } = types;

// The model is built before a strategy is chosen.
describe('models that are refused at start-up', () => {
  const database = useDatabase(`
    CREATE TABLE addresses (id ${key});
    CREATE TABLE boxes (id ${key}, label ${text(10)} NULL, address_id int NULL REFERENCES addresses (id));
    CREATE TABLE memos (id ${key}, box_id int NOT NULL REFERENCES boxes (id), kind int NULL, colour int NULL);
    CREATE TABLE tasks (id ${key}, parent_id int NULL REFERENCES tasks (id));
    ${alone('CREATE VIEW labelled AS SELECT id, label FROM boxes')}
    ${either(
      `CREATE MATERIALIZED VIEW stored AS SELECT id FROM boxes;
       CREATE TABLE items (id ${key}, box_id int NOT NULL REFERENCES boxes);
       CREATE TABLE items_old () INHERITS (items);`,
      '',
    )}`);

  /** The message with which a model of this one root type is refused. */
  async function refusalOf(things) {
    const started = withService(database, { model: { entities: { things } } }, () => 'The service started.');
    const error = await started.catch((error) => error);
    expect(error).toMatchObject({ name: 'SetupError' });
    return error.message;
  }
  const box = (children) => ({ table: 'boxes', children });

  test('a view, as a root or a child', async () => {
    for (const things of [{ table: 'labelled' }, box({ more: { table: 'labelled', foreignKey: ['id'] } })]) {
      const message = await refusalOf(things);
      expect(message).toMatch(/labelled.* view/s);
      expect(message).not.toMatch(/did you mean/i);
    }
    expect(await refusalOf({ table: 'labelled', key: ['id'] })).toMatch(/labelled.* view/s);
  });

  testOnPostgres('a materialized view', async () => {
    expect(await refusalOf({ table: 'stored' })).toMatch(/stored.* view/s);
  });

  testOnPostgres('a table that others inherit from, as a root or a child', async () => {
    for (const things of [{ table: 'items' }, box({ items: { table: 'items' } })]) {
      const message = await refusalOf(things);
      expect(message).toMatch(/inherit/i);
      expect(message).toContain('items_old');
    }
  });

  test('a tree in one table', async () => {
    for (const foreignKey of [undefined, ['parent_id']])
      expect(await refusalOf({ table: 'tasks', children: { subtasks: { table: 'tasks', foreignKey } } })).toMatch(
        /tree/,
      );
  });

  test('a child that the parent points at gets the hint `parentForeignKey`', async () => {
    const message = await refusalOf(box({ address: { table: 'addresses', one: true } }));
    expect(message).toMatch(/parentForeignKey.*address_id/s);
    expect(message).not.toContain('foreignKey: [id]');
  });

  test('a `parentForeignKey` that is not unique, or that stands beside a `foreignKey`', async () => {
    const address = { table: 'addresses', parentForeignKey: ['address_id'] };
    expect(await refusalOf(box({ address }))).toMatch(/unique/);
    const both = { ...box({ address: { ...address, foreignKey: ['id'] } }), unique: [['address_id']] };
    expect(await refusalOf(both)).toMatch(/parentForeignKey/);
  });

  test.each([
    [{ kind: 1 }, undefined],
    [{ kind: 1 }, { kind: 1 }],
    [{ kind: 1 }, { kind: '01' }],
    [{ kind: null }, { kind: null }],
    [{ kind: 1 }, { colour: 2 }],
    [{ kind: 1 }, { kind: 1, colour: 2 }],
  ])('two places for a table, where %j and %j do not exclude each other', async (one, other) => {
    const children = { one: { table: 'memos', where: one }, other: { table: 'memos', where: other } };
    expect(await refusalOf(box(children))).toMatch(/memos.*where|where.*memos/s);
  });

  test.each([
    [{ where: { lable: 'x' } }, 'lable'],
    [{ where: { address_id: 'x' } }, 'address_id'],
    [{ where: { label: 'far too long for it' } }, 'label'],
    [{ softDelete: 'deleted_at' }, 'deleted_at'],
    [{ softDelete: 'label' }, 'label'],
    [{ maintained: { version: 'counter' } }, 'version'],
    [{ maintained: { label: 'counter' } }, 'label'],
    [{ maintained: { address_id: 'updatedAt' } }, 'address_id'],
    [{ maintained: { address_id: 'uuid' } }, 'address_id'],
    [{ key: ['number'] }, 'number'],
  ])('%j names the column that does not fit', async (settings, column) => {
    expect(await refusalOf({ table: 'boxes', ...settings })).toContain(column);
  });
});

describeOnPostgres.each(strategies)('row security under %s', (strategy) => {
  const database = useDatabase(`
    CREATE TABLE boxes (id ${key}, label text);
    CREATE TABLE lines (id ${key}, box_id int NOT NULL REFERENCES boxes, state text NOT NULL, note text);
    INSERT INTO boxes VALUES (1), (2);
    INSERT INTO lines VALUES (1, 1, 'open'), (2, 1, 'posted'), (3, 2, 'open'), (4, 2, 'secret');
    ALTER TABLE lines ENABLE ROW LEVEL SECURITY;
    CREATE POLICY read_lines ON lines FOR SELECT USING (state <> 'secret');
    CREATE POLICY edit_open_lines ON lines FOR UPDATE USING (state = 'open');`);
  const model = { entities: { boxes: { table: 'boxes', children: { lines: { table: 'lines' } } } } };
  let url;
  beforeAll(async () => (url = await database.account({ ALL: ['boxes', 'lines', `DATABASE ${database.name}`] })));

  test('an entity with a row that may be read but not updated is refused, with the name of the policy', () =>
    withService({ url }, { strategy, model }, async (api) => {
      const { data, version } = await api.read('boxes/1');
      expect(data.lines).toHaveLength(2);
      const a = await api.session('a');
      for (const request of [
        () => a.tryLock('boxes/1'),
        () => a.tryLock('boxes/1/lines/2'),
        () => api.put('boxes/1', { label: 'x' }, version),
        () => api.remove('boxes/1', version),
      ])
        expect((await refusal(database, ['boxes', 'lines'], [403, 422], request)).detail).toContain('edit_open_lines');
      expect(await api.locks()).toEqual([]);
    }));

  test('an entity whose visible rows may all be updated is served, but gets no write that no policy allows', () =>
    withService({ url }, { strategy, model }, async (api) => {
      const lines = [{ id: 3, note: 'edited' }];
      expect((await change(api, 'boxes/2', { lines })).lines).toMatchObject(lines);
      for (const lines of [[], [{ id: 3 }, { id: 5, state: 'open' }], [{ id: 3, state: 'posted' }]])
        await refusal(database, ['lines'], [403, 422], () => api.change('boxes/2', { lines }));
      await expectStatus(404, api.get('/v1/entities/boxes/2/lines/4'));
    }));
});
