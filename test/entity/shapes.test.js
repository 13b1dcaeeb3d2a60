import fc from 'fast-check';
import { eventually, expectStatus } from '../support/api.js';
import { either, engine, types, useDatabase } from '../support/database.js';
import { strategies, useService, withService } from '../support/service.js';

const { id, text, caseBlind, uuid, newUuid } = types;

const schema = `
CREATE SCHEMA crm;
${either('', 'GO')}
CREATE TABLE crm.partners (id ${uuid} NOT NULL DEFAULT ${newUuid} PRIMARY KEY, name ${text(50)} NOT NULL, secret ${text(20)} NULL,
  rating int NOT NULL DEFAULT 3, twice ${either('int GENERATED ALWAYS AS (rating * 2) STORED', 'AS (rating * 2)')});
CREATE TABLE crm.addresses (partner_id ${uuid} NOT NULL PRIMARY KEY REFERENCES crm.partners (id), city ${text(50)} NULL);
CREATE TABLE crm.banks (id ${id} PRIMARY KEY, partner_id ${uuid} NOT NULL REFERENCES crm.partners (id) ON DELETE CASCADE,
  iban ${text(34)} NOT NULL UNIQUE, kind ${text(10)} NOT NULL DEFAULT 'giro');
CREATE TABLE crm.cards (id bigint ${either('GENERATED ALWAYS AS IDENTITY (START 9007199254740993)', 'IDENTITY(9007199254740993, 1)')} PRIMARY KEY,
  bank_id int NOT NULL REFERENCES crm.banks (id), label ${text(20)} NULL);
CREATE TABLE crm.limits (id ${id} PRIMARY KEY, card_id bigint NOT NULL UNIQUE REFERENCES crm.cards (id), amount int NULL);

CREATE TABLE "order" (region ${text(40)} NOT NULL, "order no" int NOT NULL, "it's ""quoted""" ${text(20)} NULL, "a/b~c" int NULL, PRIMARY KEY (region, "order no"));
CREATE TABLE "order details" (region ${text(40)} NOT NULL, "order no" int NOT NULL, "select" int NOT NULL, quantity int NULL,
  PRIMARY KEY (region, "order no", "select"), FOREIGN KEY (region, "order no") REFERENCES "order" (region, "order no"));

CREATE TABLE codes (code ${caseBlind(20)} NOT NULL PRIMARY KEY, label ${text(20)} NULL);
CREATE TABLE aliases (alias ${caseBlind(20)} NOT NULL PRIMARY KEY, code ${caseBlind(20)} NOT NULL REFERENCES codes (code), kept ${text(20)} NULL);
INSERT INTO codes VALUES ('abc', 'first'), ('xyz', 'second');
INSERT INTO aliases VALUES ('one', 'ABC', 'hidden value'), ('two', 'xyz', NULL);

CREATE TABLE teams (id ${id} PRIMARY KEY, tag ${text(10)} NOT NULL UNIQUE);
CREATE TABLE members (badge int NOT NULL UNIQUE, team_tag ${text(10)} NOT NULL REFERENCES teams (tag) ON UPDATE CASCADE, role ${text(10)} NULL);
CREATE TABLE remarks (id ${id} PRIMARY KEY, team int NOT NULL, remark ${text(10)} NULL);
CREATE TABLE outsiders (team_id int NOT NULL REFERENCES teams (id));

CREATE TABLE boxes (id int NOT NULL PRIMARY KEY);
CREATE TABLE box_notes (id int NOT NULL PRIMARY KEY, box int NOT NULL REFERENCES boxes (id));
INSERT INTO boxes VALUES (1);
INSERT INTO box_notes VALUES (1, 1), (2, 1);

CREATE TABLE audited (id ${id} PRIMARY KEY, a int NULL, b int NULL, changes int NOT NULL DEFAULT 0);
CREATE TABLE trail (what ${text(10)} NULL);
CREATE TABLE keyless (a int NULL UNIQUE);
${either(
  `CREATE FUNCTION count_change() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
     IF NEW.a = 13 THEN RAISE EXCEPTION 'unlucky number'; END IF;
     INSERT INTO trail VALUES ('a'), ('a'); NEW.changes := NEW.changes + 1; RETURN NEW; END $$;
   CREATE TRIGGER count_change BEFORE INSERT OR UPDATE OF a ON audited FOR EACH ROW EXECUTE FUNCTION count_change();`,
  `GO
   CREATE TRIGGER count_change ON audited AFTER INSERT, UPDATE AS IF UPDATE(a) OR NOT EXISTS (SELECT 1 FROM deleted) BEGIN
     IF EXISTS (SELECT 1 FROM inserted WHERE a = 13) THROW 50013, 'unlucky number', 1;
     INSERT INTO trail VALUES ('a'), ('a'); UPDATE audited SET changes = changes + 1 WHERE id IN (SELECT id FROM inserted); END`,
)}`;

const model = {
  entities: {
    partners: {
      table: 'crm.partners',
      hidden: ['secret'],
      children: {
        address: { table: 'crm.addresses', one: true },
        banks: {
          table: 'banks',
          children: { cards: { table: 'cards', children: { limit: { table: 'limits', one: true } } } },
        },
      },
    },
    orders: { table: '[order]', children: { details: { table: '"Order Details"' } } },
    codes: { table: 'codes', children: { aliases: { table: 'aliases', hidden: ['kept'] } } },
    teams: {
      table: 'teams',
      children: { members: { table: 'members' }, remarks: { table: 'remarks', foreignKey: ['team'] } },
    },
    audited: { table: 'audited' },
  },
};

describe.each(strategies)('schema shapes under %s', (strategy) => {
  const database = useDatabase(schema);
  const api = useService(database, { strategy, model });
  let a, b;
  beforeEach(async () => ([a, b] = [await api.session('a'), await api.session('b')]));

  const create = (type, data) => expectStatus(201, api.create(type, data));
  const change = async (path, data) => (await expectStatus(200, api.change(path, data))).data;
  const refusal = async (path, data) => (await expectStatus(422, api.change(path, data))).errors[0];
  const partner = (iban) => ({
    name: 'p',
    address: { city: 'Köln' },
    banks: [
      { iban: `${iban}1`, cards: [{ label: 'a', limit: { amount: 1 } }, { label: 'b' }] },
      { iban: `${iban}2`, kind: 'savings', cards: [] },
      { iban: `${iban}3`, cards: [{ label: 'c', limit: { amount: 3 } }] },
    ],
  });

  test('generated keys reach new children on four levels, in the order given', async () => {
    const { path, data } = await create('partners', partner('A'));
    expect(data).toMatchObject({ ...partner('A'), rating: 3, twice: 6, address: { partner_id: data.id } });
    expect(data).not.toHaveProperty('secret');
    const [card, other] = data.banks[0].cards;
    expect([card.id, card.limit.card_id, other.limit]).toEqual(['9007199254740993', card.id, null]);
    expect(await change(path, data)).toEqual(data);

    const limit = `${path}/banks/${data.banks[0].id}/cards/${card.id}/limit`;
    const lock = await a.lock(limit);
    await expectStatus(423, b.tryLock(`${path}/banks/${data.banks[0].id}`));
    await b.lock(`${path}/address`);
    await expectStatus(200, a.save(lock, { path: limit, data: { amount: 2 } }));
    await expectStatus(404, api.get(`/v1/entities/${path}/banks/${data.banks[1].id}/cards/${card.id}`));
    await api.reset();
    await expectStatus(204, api.remove(path, (await api.read(path)).version));
    expect(Number(await database.value('SELECT COUNT(*) FROM crm.limits'))).toBe(0);
  });

  test('a one-to-one child is removed by null and added again; a missing row goes with its children', async () => {
    const { path, data } = await create('partners', partner('B'));
    expect(await change(path, { address: null, banks: [{ id: data.banks[2].id }] })).toMatchObject({
      address: null,
      banks: [data.banks[2]],
    });
    await expectStatus(404, api.get(`/v1/entities/${path}/address`));
    await expectStatus(200, a.save(await a.lock(path), { path: `${path}/address`, data: { city: 'Bonn' } }));
    expect((await change(path, { address: {} })).address.city).toBe('Bonn');
    expect((await refusal(path, { address: [] })).pointer).toBe('/data/address');
  });

  test('a replacement may reuse a unique value; a real clash is duplicate', async () => {
    const { path, data } = await create('partners', partner('C'));
    const [bank] = (await change(path, { banks: [{ iban: 'C1' }] })).banks;
    expect(bank.id).not.toBe(data.banks[0].id);
    const problem = await expectStatus(409, api.create('partners', { name: 'q', banks: [{ iban: 'C1' }] }));
    expect(problem).toMatchObject({ code: 'duplicate', columns: ['iban'] });
  });

  test('hidden columns are unknown to requests and to the version; generated ones cannot be changed', async () => {
    const { path, version, data } = await create('partners', { name: 'h' });
    await database.query(`UPDATE crm.partners SET secret = 'kept' WHERE id = '${data.id}'`);
    expect((await api.read(path)).version).toBe(version);
    expect(await refusal(path, { secret: 'x' })).toMatchObject({
      pointer: '/data/secret',
      detail: expect.stringContaining('is not a column'),
    });
    expect((await refusal(path, { twice: 7 })).pointer).toBe('/data/twice');
    expect((await change(path, { ...data, rating: 5 })).twice).toBe(10);
    expect(await database.value(`SELECT secret FROM crm.partners WHERE id = '${data.id}'`)).toBe('kept');
    expect(JSON.stringify((await api.get('/v1/entities')).body)).not.toContain('secret');
  });

  test('7 and 07, a UUID in either case, abc and ABC: one entity, one lock', async () => {
    const { path, data } = await create('partners', { name: 'u' });
    await create('orders', { region: 'r', 'order no': 7 });
    for (const [stored, other] of [
      [path, `partners/${data.id.toUpperCase()}`],
      ['orders/r,7', 'orders/%72,07'],
      ['codes/abc', 'codes/ABC'],
      ['codes/xyz/aliases/two', 'codes/XYZ/aliases/Two'],
    ]) {
      const lock = await a.lock(other);
      expect([lock.paths, (await api.read(other)).path]).toEqual([[stored], stored]);
      await expectStatus(423, b.tryLock(stored));
      expect((await expectStatus(200, a.save(lock, { path: other, data: {} }))).entities[0].path).toBe(stored);
    }
  });

  test('a key in another spelling names the same row, which keeps its hidden columns', async () => {
    const data = await change('codes/abc', {
      code: 'ABC',
      label: 'new',
      aliases: [
        { alias: 'ONE', code: 'Abc' },
        { alias: 'three', code: 'aBC' },
      ],
    });
    expect(data).toEqual({
      code: 'abc',
      label: 'new',
      aliases: [
        { alias: 'one', code: 'ABC' },
        { alias: 'three', code: 'abc' },
      ],
    });
    expect(await database.value(`SELECT kept FROM aliases WHERE alias = 'one'`)).toBe('hidden value');
    expect((await refusal('codes/abc', { aliases: [{ alias: 'TWO' }] })).detail).toContain("another parent's row");
    expect((await refusal('codes/abc', { code: 'other' })).pointer).toBe('/data/code');
    expect(await expectStatus(409, api.create('codes', { code: 'ABC', aliases: [] }))).toMatchObject({
      columns: ['code'],
    });
  });

  test("composite keys, a child's key that contains its parent's, and awkward names", async () => {
    const given = {
      region: "a/b,é 100%'; --",
      'order no': 1,
      'it\'s "quoted"': '$1 @p1_0',
      details: [{ select: 2, quantity: 1 }, { select: 1 }],
    };
    const { path, data } = await create('orders', given);
    const key = `${encodeURIComponent(given.region)},1`;
    expect(path).toBe(`orders/${key}`);
    expect(data).toMatchObject({ ...given, details: [{ select: 1, region: given.region }, { select: 2 }] });
    expect((await change(`${path}/details/${key},2`, { quantity: 5 })).quantity).toBe(5);
    expect((await change(path, { details: [{ select: 2 }, { select: 3 }] })).details).toMatchObject([
      { quantity: 5 },
      { select: 3 },
    ]);
    expect((await refusal(path, { 'a/b~c': 'x' })).pointer).toBe('/data/a~1b~0c');
    await expectStatus(409, api.create('orders', given));
    await expectStatus(400, api.get('/v1/entities/orders/1'));
  });

  test('any key comes back through its path, and paging visits each row once', async () => {
    let number = 100;
    const region = fc.oneof(
      fc.string({ unit: 'grapheme', maxLength: 5 }),
      fc.string({ unit: fc.constantFrom(...'/,%?#+ .\\&=') }),
    );
    await fc.assert(
      fc.asyncProperty(
        region.filter((text) => text.length <= 40),
        async (text) => {
          const { path } = await create('orders', { region: text, 'order no': ++number });
          expect((await api.data(path)).region).toBe(text);
          await a.unlock(await a.lock(path));
        },
      ),
      { seed: 20261220, numRuns: 25 },
    );
    const paths = [];
    for (let page = { next: '' }; page.next !== null; paths.push(...page.items.map((item) => item.path))) {
      page = await expectStatus(
        200,
        api.get(`/v1/entities/orders?limit=4${page.next && `&after=${encodeURIComponent(page.next)}`}`),
      );
    }
    expect(paths).toEqual((await expectStatus(200, api.get('/v1/entities/orders'))).items.map((item) => item.path));
    expect(paths.length).toBeGreaterThan(24);
  });

  test('a foreign key to a unique column, one that the catalogue lacks, and a unique index as key', async () => {
    const { path, data } = await create('teams', { tag: 'red', members: [{ badge: 1 }], remarks: [{ remark: 'r' }] });
    expect(data).toMatchObject({ members: [{ team_tag: 'red' }], remarks: [{ team: data.id }] });
    const renamed = await change(path, { tag: 'blue', members: [{ ...data.members[0], role: 'lead' }, { badge: 2 }] });
    expect(renamed.members).toEqual([
      { badge: 1, team_tag: 'blue', role: 'lead' },
      { badge: 2, team_tag: 'blue', role: null },
    ]);
    expect((await api.data(`${path}/members/2`)).badge).toBe(2);

    await database.query(`INSERT INTO outsiders VALUES (${data.id})`);
    await expectStatus(422, api.remove(path, (await api.read(path)).version));
    expect(await api.data(path)).toEqual(renamed);
  });

  test("a trigger's work is read back, its refusal keeps the lock, and unchanged columns are not written", async () => {
    const { path, data } = await create('audited', { a: 1 });
    expect(data.changes).toBe(1);
    expect((await change(path, { ...data, b: 5 })).changes).toBe(1);
    const lock = await a.lock(path);
    expect((await expectStatus(422, a.save(lock, { path, data: { a: 13 } }))).detail).toContain('unlucky number');
    expect(await database.blocks(`UPDATE audited SET b = 0 WHERE id = ${data.id}`)).toBe(strategy === 'transaction');
    expect((await expectStatus(200, a.save(lock, { path, data: { a: 2 } }))).entities[0].data.changes).toBe(2);
    expect((await create('audited', {})).data.a).toBeNull();
  });

  test('display mode shows all or none of a transaction that commits between two child tables', async () => {
    const { path, data } = await create('teams', { tag: 'torn', remarks: [{ remark: 'old' }] });
    const outsider = await database.outsider();
    await outsider.query(`BEGIN TRANSACTION; UPDATE remarks SET remark = 'new' WHERE id = ${data.remarks[0].id}`);
    // Without snapshots the read has passed the members, and waits at the remarks.
    let answered = false;
    const reading = api.data(path).finally(() => (answered = true));
    await eventually(async () => answered || (await database.waiting()) > 0);
    await outsider.query(`INSERT INTO members (badge, team_tag) VALUES (900, 'torn'); COMMIT`);
    const { members, remarks } = await reading;
    expect(['0 old', '1 new']).toContain(`${members.length} ${remarks[0].remark}`);
  });

  test('a child marked "one" that has several rows is refused, and no row is picked or written', async () => {
    const children = { note: { table: 'box_notes', one: true } };
    await withService(
      database,
      { strategy, model: { entities: { boxes: { table: 'boxes', children } } } },
      async (own) => {
        const session = await own.session('a');
        for (const path of ['boxes/1', 'boxes/1/note']) {
          const replies = [
            await own.get(`/v1/entities/${path}`),
            await session.tryLock(path),
            await own.remove(path, 'any'),
          ];
          for (const reply of replies)
            expect((await expectStatus(422, reply)).detail).toContain(`${path} has several rows`);
        }
        expect(await own.locks()).toEqual([]);
        expect(Number(await database.value('SELECT COUNT(*) FROM box_notes'))).toBe(2);
      },
    );
  });

  test('a table with no usable key is refused at start-up, by name', async () => {
    const start = withService(database, { model: { entities: { things: { table: 'keyless' } } } }, () => {});
    await expect(start).rejects.toThrow(/keyless has no usable key/);
  });
});

(engine === 'postgres' ? describe : describe.skip).each(strategies)("PostgreSQL's own shapes under %s", (strategy) => {
  const database = useDatabase(`
    CREATE TABLE heads (id int PRIMARY KEY, main_part int, stamp text NOT NULL, "__proto__" int);
    CREATE TABLE parts (id int, day date, head_id int NOT NULL REFERENCES heads, place int, PRIMARY KEY (id, day)) PARTITION BY RANGE (day);
    CREATE TABLE parts_old PARTITION OF parts FOR VALUES FROM (MINVALUE) TO ('2020-01-01');
    CREATE TABLE parts_new PARTITION OF parts FOR VALUES FROM ('2020-01-01') TO ('2030-01-01');
    CREATE UNIQUE INDEX ON parts (place, day);
    CREATE TABLE notes (id int PRIMARY KEY, head_id int NOT NULL REFERENCES heads, place int, UNIQUE (head_id, place) DEFERRABLE INITIALLY DEFERRED);
    ALTER TABLE heads ADD FOREIGN KEY (main_part) REFERENCES notes DEFERRABLE INITIALLY DEFERRED;
    CREATE FUNCTION stamp() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
      NEW.stamp := coalesce(NEW.stamp, 'filled'); RETURN CASE WHEN NEW.stamp <> 'skip' THEN NEW END; END $$;
    CREATE TRIGGER stamp BEFORE INSERT OR UPDATE ON heads FOR EACH ROW EXECUTE FUNCTION stamp();`);
  const api = useService(database, {
    strategy,
    model: {
      entities: { heads: { table: 'heads', children: { parts: { table: 'parts' }, notes: { table: 'notes' } } } },
    },
  });

  test('deferred constraints are checked before the commit, so the lock stays', async () => {
    await expectStatus(
      201,
      api.create('heads', {
        id: 1,
        main_part: 1,
        notes: [
          { id: 1, place: 1 },
          { id: 2, place: 2 },
        ],
      }),
    );
    const a = await api.session('a');
    const lock = await a.lock('heads/1');
    const save = (data) => a.save(lock, { path: 'heads/1', data });
    expect((await expectStatus(422, save({ main_part: 9 }))).errors[0].pointer).toBe('/changes/0/data/main_part');
    expect((await expectStatus(409, save({ notes: [{ id: 1, place: 2 }, { id: 2 }] }))).columns).toEqual([
      'head_id',
      'place',
    ]);
    await expectStatus(200, save({ main_part: 3, notes: [{ id: 1, place: 2 }, { id: 2, place: 1 }, { id: 3 }] }));
  });

  test('a partitioned table', async () => {
    const parts = [
      { id: 1, day: '2019-01-01', place: 1 },
      { id: 2, day: '2021-01-01', place: 1 },
    ];
    expect((await expectStatus(201, api.create('heads', { id: 2, parts }))).data).toMatchObject({ parts });
    await expectStatus(200, api.change('heads/2/parts/2,2021-01-01', { place: 2 }));
    expect(
      (await expectStatus(409, api.change('heads/2', { parts: [...parts, { ...parts[0], id: 3 }] }))).columns,
    ).toEqual(['place', 'day']);
    expect(
      (await expectStatus(422, api.change('heads/2', { parts: [{ id: 4, day: '2040-01-01' }] }))).errors[0].pointer,
    ).toBe('/data/parts/0');
  });

  test('a trigger may fill a required column, but a write that it skips is not reported as saved', async () => {
    const created = await api.post('/v1/entities/heads', '{"data": {"id": 3, "__proto__": 4}}');
    expect(created.text).toContain('"stamp":"filled","__proto__":4');
    expect((await expectStatus(422, api.change('heads/3', { stamp: 'skip' }))).detail).toContain('skipped the update');
  });
});
