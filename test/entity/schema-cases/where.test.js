import { expectStatus } from '../../support/api.js';
import { types, useDatabase } from '../../support/database.js';
import { strategies, useService } from '../../support/service.js';
import { change, create, flag, key, listed, lockAndSave, refusal, remove } from './schema-cases.js';

const { id, text } = types;

const schema = `
CREATE TABLE boxes (id ${key});
CREATE TABLE crates (id ${key});
CREATE TABLE memos (id ${key}, owner_type ${text(10)} NOT NULL, owner_id int NOT NULL, body ${text(10)} NULL);
CREATE INDEX memos_owner ON memos (owner_type, owner_id);
CREATE TABLE addresses (id ${id} PRIMARY KEY, box_id int NOT NULL REFERENCES boxes (id), kind int NULL DEFAULT 9,
  active ${flag} NOT NULL, city ${text(10)} NULL);
CREATE INDEX addresses_box ON addresses (box_id);
CREATE TABLE parties (id ${key}, kind ${text(20)} NOT NULL, name ${text(10)} NULL);
CREATE TABLE phones (id ${key}, party_id int NOT NULL REFERENCES parties (id));
INSERT INTO parties (id, kind) VALUES (1, 'person'), (2, 'it''s a firm'), (3, 'person'), (4, 'other'), (5, 'person');
INSERT INTO phones VALUES (1, 1), (2, 2);`;

const memos = (owner_type) => ({ table: 'memos', foreignKey: ['owner_id'], where: { owner_type } });
const address = (kind) => ({ table: 'addresses', one: true, where: { kind, active: true } });
const model = {
  entities: {
    boxes: { table: 'boxes', children: { memos: memos('Box'), billing: address(1), other: address(null) } },
    crates: { table: 'crates', children: { memos: memos('Crate') } },
    people: { table: 'parties', where: { kind: 'person' }, children: { phones: { table: 'phones' } } },
    firms: { table: 'parties', where: { kind: "it's a firm" } },
  },
};

describe.each(strategies)('`where` under %s', (strategy) => {
  const database = useDatabase(schema);
  const api = useService(database, { strategy, model });
  let a, b, box, crate;
  let n = 0;
  beforeEach(async () => {
    [a, b] = [await api.session('a'), await api.session('b')];
    n += 10;
    box = await create(api, 'boxes', { id: n, memos: [{ id: n, body: 'box' }] });
    crate = await create(api, 'crates', { id: n, memos: [{ id: n + 1, body: 'crate' }] });
  });

  const refused = (statuses, request) => refusal(database, ['memos', 'addresses', 'parties'], statuses, request);

  async function expectAbsent(path) {
    await expectStatus(404, api.get(`/v1/entities/${path}`));
    await expectStatus(404, a.tryLock(path));
    await refused(404, () => api.put(path, {}, 'any'));
    await refused(404, () => api.remove(path, 'any'));
  }

  test('each owner has its own rows, which get the fixed value', async () => {
    expect((await api.data(box.path)).memos).toEqual([{ id: n, owner_type: 'Box', owner_id: n, body: 'box' }]);
    expect((await a.lock(crate.path)).entities[0].data.memos).toMatchObject([{ id: n + 1, owner_type: 'Crate' }]);
    await expectAbsent(`${box.path}/memos/${n + 1}`);
  });

  test("emptying or deleting one owner leaves the other's rows", async () => {
    await change(api, box.path, { memos: [] });
    await change(api, box.path, { memos: [{ id: n + 2 }] });
    await expectStatus(204, remove(api, box.path));
    expect(await database.query(`SELECT id FROM memos WHERE owner_id = ${n}`)).toEqual([[n + 1]]);
  });

  test("one owner's lock and version do not take in the other's rows", async () => {
    const lock = await a.lock(box.path);
    expect(await database.blocks(`UPDATE memos SET body = 'x' WHERE id = ${n + 1}`)).toBe(false);
    await expectStatus(423, b.tryLock(`${box.path}/memos/${n}`));
    await expectStatus(200, lockAndSave(b, { path: `${crate.path}/memos/${n + 1}`, data: { body: 'edited' } }));
    await expectStatus(200, a.save(lock, { path: `${box.path}/memos/${n}`, data: { body: 'edited' } }));
  });

  test('the fixed value may be sent, but no other', async () => {
    await change(api, box.path, { memos: [...box.data.memos, { id: n + 2, owner_type: 'Box' }] });
    for (const id of [n, n + 3]) {
      const problem = await refused(422, () => api.change(box.path, { memos: [{ id, owner_type: 'Crate' }] }));
      expect(problem.errors[0].pointer).toBe('/data/memos/0/owner_type');
    }
    await refused(422, () => api.change('people/1', { kind: 'other' }));
    await refused(422, () => api.create('people', { id: 9, kind: 'other' }));
  });

  test("the key of the other owner's row does not reach it", async () => {
    await refused([409, 422], () => api.change(box.path, { memos: [{ id: n + 1, body: 'taken' }] }));
    await refused(409, () => api.create('people', { id: 2, name: 'taken' }));
  });

  test('two places under one parent, by a number, a boolean and null, which beats the default', async () => {
    await database.query(`INSERT INTO addresses (box_id, kind, active) VALUES (${n}, 1, '0'), (${n}, 2, '1')`);
    expect(await api.data(box.path)).toMatchObject({ billing: null, other: null });
    expect(await change(api, box.path, { billing: { city: 'Bonn' }, other: { city: 'Ulm' } })).toMatchObject({
      billing: { kind: 1, active: true, city: 'Bonn' },
      other: { kind: null, active: true, city: 'Ulm' },
    });
    await b.lock(`${box.path}/other`);
    await expectStatus(200, lockAndSave(a, { path: `${box.path}/billing`, delete: true }));
    expect(await api.data(box.path)).toMatchObject({ billing: null, other: { city: 'Ulm' } });
    expect(Number(await database.value(`SELECT COUNT(*) FROM addresses WHERE box_id = ${n}`))).toBe(3);
  });

  test('two root types share a table', async () => {
    expect([await listed(api, 'people'), await listed(api, 'firms')]).toEqual([
      ['people/1', 'people/3', 'people/5'],
      ['firms/2'],
    ]);
    const page = await expectStatus(200, api.get('/v1/entities/people?limit=2'));
    const rest = await expectStatus(200, api.get(`/v1/entities/people?after=${encodeURIComponent(page.next)}`));
    expect(rest.items.map((item) => item.path)).toEqual(['people/5']);
    for (const path of ['people/2', 'people/2/phones/2', 'people/4', 'firms/1']) await expectAbsent(path);

    const { path, data } = await create(api, 'firms', { id: 6 });
    expect(data.kind).toBe("it's a firm");
    await expectStatus(204, remove(api, path));
  });

  test('a row that another application moves out of its place is not written', async () => {
    const { version } = box;
    await database.query(`UPDATE memos SET owner_type = 'Crate' WHERE id = ${n}`);
    await refused(412, () => api.put(box.path, { memos: [{ id: n, body: 'late' }] }, version));
  });
});
