import { expectStatus } from '../support/api.js';
import { types, useDatabase } from '../support/database.js';
import { strategies, useService, withService } from '../support/service.js';

const { id, text, caseBlind } = types;

const schema = `
CREATE TABLE accounts (id ${id} PRIMARY KEY, login ${caseBlind(30)} NULL, created ${text(10)} NOT NULL DEFAULT 'then', label ${text(30)} NULL);
CREATE INDEX accounts_login ON accounts (login);
CREATE TABLE slots (id ${id} PRIMARY KEY, account_id int NOT NULL REFERENCES accounts (id), place int NOT NULL DEFAULT 0);
CREATE INDEX slots_place ON slots (account_id, place);
CREATE TABLE journal (entry ${text(100)} NULL);`;

const model = {
  entities: {
    accounts: {
      table: 'accounts',
      readOnly: ['created'],
      unique: [['login']],
      children: { slots: { table: 'slots', unique: [['account_id', 'place']] } },
    },
  },
};

describe.each(strategies)('business rules under %s', (strategy) => {
  const database = useDatabase(schema);
  const api = useService(database, { strategy, model });
  const create = (data) => expectStatus(201, api.create('accounts', data));
  const hooked = (hook, test) => withService(database, { strategy, model, beforeSave: { accounts: hook } }, test);

  test('of 40 simultaneous creates of one value through two instances, one succeeds', () =>
    withService(database, { strategy, model }, async (other) => {
      const replies = await Promise.all(
        Array.from({ length: 40 }, (_, index) =>
          [api, other][index % 2].create('accounts', { login: index % 3 ? 'same' : 'SAME' }),
        ),
      );
      const outcomes = replies.map(({ status, body }) => (status === 201 ? 'created' : `${body.code} ${body.columns}`));
      expect(outcomes.sort()).toEqual(['created', ...Array(39).fill('duplicate login')]);
    }));

  test('different values and nulls do not clash', async () => {
    await Promise.all(Array.from({ length: 12 }, (_, index) => create({ login: index % 2 ? null : `login ${index}` })));
  });

  test('a duplicate keeps the lock, and holds off nobody afterwards', async () => {
    const [first, second] = [await create({ login: 'first' }), await create({ login: 'second' })];
    const a = await api.session('a');
    const lock = await a.lock(second.path);
    expect((await expectStatus(409, a.save(lock, { path: second.path, data: { login: 'FIRST' } }))).code).toBe(
      'duplicate',
    );
    await expectStatus(200, api.change(first.path, { login: 'First' }));
    await expectStatus(200, a.save(lock, { path: second.path, data: { login: 'third' } }));
  });

  test('within one save: swaps and replacements pass, equal values do not, also from defaults and new parents', async () => {
    const { path, data } = await create({ slots: [{ place: 1 }, { place: 2 }] });
    const [one, two] = data.slots;
    await expectStatus(
      200,
      api.change(path, {
        slots: [
          { ...one, place: 2 },
          { ...two, place: 1 },
        ],
      }),
    );
    await expectStatus(200, api.change(path, { slots: [{ id: one.id }, { place: 1 }] }));
    await expectStatus(409, api.change(path, { slots: [{ id: one.id }, { place: 2 }] }));
    await expectStatus(409, api.change(path, { slots: [{ place: 7 }, { place: 7 }] }));
    await expectStatus(409, api.change(path, { slots: [{ place: 0 }, {}] }));
    await expectStatus(409, api.create('accounts', { slots: [{ place: 1 }, { place: 1 }] }));
    const many = Array.from({ length: 100 }, (_, place) => ({ place }));
    await expectStatus(200, api.change(path, { slots: many }));
  });

  test('rows that already break a rule can still be edited otherwise', async () => {
    await database.query(`INSERT INTO accounts (login) VALUES ('legacy'), ('legacy')`);
    const key = await database.value(`SELECT MAX(id) FROM accounts`);
    await expectStatus(200, api.change(`accounts/${key}`, { login: 'legacy', label: 'edited' }));
  });

  test('a readOnly column may be sent back, but not changed', async () => {
    const { path, data } = await create({ created: null });
    await expectStatus(200, api.change(path, data));
    expect((await expectStatus(422, api.change(path, { created: 'now' }))).errors).toEqual([
      { pointer: '/data/created', detail: 'is read-only', reason: 'read-only' },
    ]);
    await expectStatus(422, api.create('accounts', { created: 'now' }));
  });

  test('a hook sees the whole entity before and after, and may amend even readOnly columns', async () => {
    const calls = [];
    const hook = ({ path, before, data, user }) => {
      calls.push(structuredClone({ path, before, data, user }));
      return data && { ...data, created: 'by hook', label: `${data.slots.length} slots` };
    };
    await hooked(hook, async (own) => {
      const { path, data } = await expectStatus(201, own.create('accounts', { slots: [{ place: 1 }] }));
      expect(data).toMatchObject({ created: 'by hook', label: '1 slots', slots: [{ place: 1 }] });
      const a = await own.session('a');
      const slot = `${path}/slots/${data.slots[0].id}`;
      await expectStatus(200, a.save(await a.lock(slot), { path: slot, delete: true }));
      const after = await own.read(path);
      expect(after.data.label).toBe('0 slots');
      await expectStatus(204, own.remove(path, after.version));
      expect(calls).toEqual([
        { path: null, before: null, data: { slots: [{ place: 1 }] }, user: null },
        { path, before: data, data: { ...data, slots: [] }, user: 'a' },
        { path, before: after.data, data: null, user: null },
      ]);
    });
  });

  test('a hook runs inside the saving transaction; its refusal or fault writes nothing and keeps the lock', async () => {
    const { path, data } = await create({ slots: [{ place: 1 }] });
    async function hook({ data: { label, slots }, query, refuse }) {
      await query`INSERT INTO journal VALUES (${`it's ${label}`})`;
      expect(await query`SELECT COUNT(*) FROM journal`).toEqual([['1']]);
      if (label === 'fault') throw new Error('a bug in the hook');
      if (slots[0].place > 9) refuse('is too far', '/slots/0/place');
    }
    await hooked(hook, async (own) => {
      const a = await own.session('a');
      const lock = await a.lock(path);
      const refusal = await expectStatus(
        422,
        a.save(lock, { path: `${path}/slots/${data.slots[0].id}`, data: { place: 10 } }),
      );
      expect(refusal.errors).toEqual([{ pointer: '/changes/0/data/place', detail: 'is too far', reason: 'refused' }]);
      expect((await expectStatus(500, a.save(lock, { path, data: { label: 'fault' } }))).detail).not.toContain('bug');
      expect(own.log).toContainEqual(expect.objectContaining({ level: 'error', error: 'a bug in the hook' }));
      await expectStatus(200, a.save(lock, { path, data: { label: 'fine' } }));
      expect(await database.query('SELECT entry FROM journal')).toEqual([["it's fine"]]);
    });
  });

  test('a save whose lock is broken while it runs either commits before the break or not at all', async () => {
    const { path } = await create({ label: 'before' });
    let inHook, goOn;
    const [entered, released] = [
      new Promise((resolve) => (inHook = resolve)),
      new Promise((resolve) => (goOn = resolve)),
    ];
    await hooked(
      () => (inHook(), released),
      async (own) => {
        const a = await own.session('a');
        const lock = await a.lock(path);
        const saving = a.save(lock, { path, data: { label: 'after' } });
        await entered;
        const breaking = (strategy === 'lease' ? api : own).break(lock);
        // Another instance breaks a lease at once. In the save's own instance, a break waits for the save.
        if (strategy === 'lease') await expectStatus(204, breaking);
        goOn();
        const broken = (await breaking).status === 204;
        expect([(await saving).status, (await own.data(path)).label]).toEqual(
          broken ? [409, 'before'] : [200, 'after'],
        );
      },
    );
  });
});
