import { expectStatus } from '../support/api.js';
import { useDatabase } from '../support/database.js';
import { startProxy } from '../support/proxy.js';
import { strategies, useService, withService } from '../support/service.js';

const position = (description, more) => ({ description, quantity: 1, unit_price: '1.00', ...more });
const pointers = (problem) => problem.errors.map((error) => error.pointer);

describe.each(strategies)('saving under %s', (strategy) => {
  const database = useDatabase();
  const api = useService(database, { strategy });
  let a;
  beforeEach(async () => (a = await api.session('a')));

  const insertOutside = (invoice) =>
    database.query(
      `INSERT INTO invoice_positions (invoice_id, description, quantity, unit_price) VALUES (${invoice}, 'outside', 1, 0)`,
    );

  test('one save updates, inserts and deletes, returns what is stored, and unlocks', async () => {
    const lock = await a.lock('invoices/1');
    const [first, second] = lock.entities[0].data.positions;
    const positions = [
      { ...first, quantity: 1 },
      { id: second.id },
      position('new', { unit_price: 0.5 }),
      position('newer'),
    ];
    const { entities } = await expectStatus(
      200,
      a.save(lock, { path: 'invoices/1', data: { note: 'é😀', positions } }),
    );
    const { path, version, data, locks } = await api.read('invoices/1');
    expect([entities, locks]).toEqual([[{ path, version, data }], []]);
    expect(data).toMatchObject({ note: 'é😀', customer: 'Example Freight', total: '111.47' });
    expect(data.positions).toMatchObject([
      { ...first, quantity: 1 },
      second,
      { description: 'new', invoice_id: 1, unit_price: '0.50' },
      { description: 'newer' },
    ]);
    expect(await database.value('SELECT COUNT(*) FROM invoice_positions WHERE id = 3').then(Number)).toBe(0);
  });

  test('a refused save writes nothing, names every cause, and keeps the lock', async () => {
    const lock = await a.lock('invoices/2');
    const data = {
      note: 'lost?',
      customer: null,
      custmer: 'x',
      id: 5,
      total: '1',
      positions: [position('x', { quantity: 1.5 }), 7],
    };
    const problem = await expectStatus(422, a.save(lock, { path: 'invoices/2', data }));
    expect(pointers(problem).sort()).toEqual(
      ['custmer', 'customer', 'id', 'positions/0/quantity', 'positions/1', 'total'].map(
        (name) => `/changes/0/data/${name}`,
      ),
    );
    expect(JSON.stringify(problem.errors)).toContain('Did you mean \\"customer\\"?');
    const missing = await expectStatus(
      422,
      a.save(lock, { path: 'invoices/2', data: { positions: [{ quantity: 1 }] } }),
    );
    expect(pointers(missing)).toEqual([
      '/changes/0/data/positions/0/description',
      '/changes/0/data/positions/0/unit_price',
    ]);
    expect((await api.read('invoices/2')).version).toBe(lock.entities[0].version);
    await expectStatus(200, a.save(lock, { path: 'invoices/2', data: { note: 'kept' } }));
  });

  test("the database's refusal points at the row and column, and takes back the other tables' writes", async () => {
    const lock = await a.lock(['invoices/3', 'invoices/4']);
    const positions = Array.from({ length: 9 }, (_, index) => position('p', { quantity: index === 6 ? -1 : 1 }));
    const changes = [
      { path: 'invoices/4', data: { note: 'lost?' } },
      { path: 'invoices/3', data: { positions } },
    ];
    expect(pointers(await expectStatus(422, a.save(lock, changes)))).toEqual(['/changes/1/data/positions/6/quantity']);
    for (const { path, version } of lock.entities) expect((await api.read(path)).version).toBe(version);
    expect(await database.blocks(`UPDATE invoices SET note = 'x' WHERE id = 3`)).toBe(strategy === 'transaction');
    await expectStatus(200, a.save(lock, changes[0]));
  });

  test("another parent's row, a repeated row and a repeated path are refused", async () => {
    const lock = await a.lock('invoices/5');
    const { id } = lock.entities[0].data.positions[0];
    const refused = async (positions) =>
      pointers(await expectStatus(422, a.save(lock, { path: 'invoices/5', data: { positions } })));
    expect(await refused([{ id: 1 }])).toContain('/changes/0/data/positions/0/id');
    expect(await refused([{ id }, { id }])).toEqual(['/changes/0/data/positions/1']);
    expect(await refused([{ id, invoice_id: 1 }])).toEqual(['/changes/0/data/positions/0/invoice_id']);
    expect(await refused(null)).toEqual(['/changes/0/data/positions']);
    await expectStatus(
      400,
      a.save(lock, [
        { path: 'invoices/5', data: {} },
        { path: 'invoices/05', data: {} },
      ]),
    );
    await expectStatus(404, a.save(lock, { path: 'invoices/5/positions/1', data: {} }));
    await expectStatus(
      422,
      a.save(lock, [
        { path: `invoices/5/positions/${id}`, data: { quantity: 2 } },
        { path: 'invoices/5', delete: true },
      ]),
    );
  });

  test('changes under the locked path: one child changed, one deleted', async () => {
    const lock = await a.lock('invoices/8');
    const [kept, dropped] = lock.entities[0].data.positions.map(({ id }) => `invoices/8/positions/${id}`);
    const { entities } = await expectStatus(
      200,
      a.save(lock, [
        { path: kept, data: { quantity: 3 } },
        { path: dropped, delete: true },
      ]),
    );
    expect(entities).toMatchObject([{ path: kept, data: { quantity: 3 } }]);
    expect(await api.data('invoices/8')).toMatchObject({ total: '285.00', positions: [{ quantity: 3 }] });
  });

  test('keepLock commits and goes on', async () => {
    const lock = await a.lock('invoices/9');
    for (const note of ['first', 'second']) {
      await expectStatus(200, a.save(lock, { path: 'invoices/9', data: { note } }, true));
      expect(await database.value('SELECT note FROM invoices WHERE id = 9')).toBe(note);
      expect(await database.blocks(`UPDATE invoices SET note = 'x' WHERE id = 9`)).toBe(strategy === 'transaction');
    }
    await expectStatus(423, (await api.session('b')).tryLock('invoices/9'));
  });

  test('a double click saves once', async () => {
    const lock = await a.lock('invoices/10');
    const change = { path: 'invoices/10', data: { positions: [...lock.entities[0].data.positions, position('once')] } };
    const replies = await Promise.all([a.save(lock, change), a.save(lock, change)]);
    expect(replies.map((reply) => [reply.status, reply.body.reason]).sort()).toEqual([
      [200, undefined],
      [409, 'saved'],
    ]);
    expect(await api.data('invoices/10')).toEqual(replies.find((reply) => reply.status === 200).body.entities[0].data);
  });

  test('a double click with keepLock saves once too', async () => {
    const lock = await a.lock('invoices/11');
    const request = { changes: [{ path: 'invoices/11', data: { positions: [position('once')] } }], keepLock: true };
    const [first, second] = await Promise.all([1, 2].map(() => api.service.save(a.token, lock.id, request)));
    expect(second).toEqual(first);
    expect(api.log.filter((line) => line.audit === 'saved')).toHaveLength(1);
  });

  test("another application's new child is noticed, and saving with the new version goes through", async () => {
    const lock = await a.lock('invoices/12');
    await insertOutside(12);
    const change = { path: 'invoices/12', data: { note: 'mine' } };
    const problem = await expectStatus(409, a.save(lock, change));
    expect(problem.code).toBe('changed-outside');
    expect(problem.entities[0].data.positions.at(-1).description).toBe('outside');
    await expectStatus(409, a.save(lock, change));
    await expectStatus(200, a.save(lock, { ...change, version: problem.entities[0].version }));
  });

  test('saving one child by its own version does not hide an outside change to the rest', async () => {
    const lock = await a.lock('invoices/13');
    const { positions } = lock.entities[0].data;
    await insertOutside(13);
    const { path, version } = await api.read(`invoices/13/positions/${positions[0].id}`);
    await expectStatus(200, a.save(lock, { path, version, data: { quantity: 9 } }, true));
    expect((await expectStatus(409, a.save(lock, { path: 'invoices/13', data: { positions } }))).code).toBe(
      'changed-outside',
    );
  });

  test('the version follows what is visible in the subtree, whoever writes it', async () => {
    const { data, version } = await api.read('invoices/14');
    const [first, second] = data.positions.map(({ id }) => `invoices/14/positions/${id}`);
    const before = [version, (await api.read(first)).version, (await api.read(second)).version];
    await database.query(`UPDATE invoice_positions SET description = 'x' WHERE id = ${data.positions[0].id}`);
    const after = await Promise.all(['invoices/14', first, second].map(async (path) => (await api.read(path)).version));
    expect(after.map((each, index) => each === before[index])).toEqual([false, false, true]);
  });

  test('create, optimistic write and delete', async () => {
    const created = await api.create('invoices', {
      id: null,
      number: 'N-1',
      customer: 'c',
      positions: [position('p', { quantity: 2 })],
    });
    const { path, version, data } = created.body;
    expect([created.status, created.headers.location]).toEqual([201, `/v1/entities/${path}`]);
    expect(data).toMatchObject({ paid: false, total: '2.00', positions: [{ invoice_id: data.id }] });

    await expectStatus(428, api.put(path, { paid: true }));
    await expectStatus(428, api.delete(`/v1/entities/${path}`, { 'If-Match': '*' }));
    const updated = await expectStatus(200, api.put(path, { ...data, paid: true }, version));
    await expectStatus(412, api.put(path, { paid: false }, version));
    await expectStatus(412, api.remove(path, version));
    await expectStatus(204, api.delete(`/v1/entities/${path}`, { 'If-Match': `"old", W/"${updated.version}"` }));
    await expectStatus(404, api.remove(path, updated.version));
    expect(Number(await database.value(`SELECT COUNT(*) FROM invoice_positions WHERE invoice_id = ${data.id}`))).toBe(
      0,
    );
  });

  test('of simultaneous optimistic writes from one version, one goes through', async () => {
    const { version } = await api.read('invoices/15');
    const replies = await Promise.all(
      Array.from({ length: 10 }, (_, index) => api.put('invoices/15', { note: `${index}` }, version)),
    );
    expect(replies.map((reply) => reply.status).sort()).toEqual([200, ...Array(9).fill(412)]);
  });

  test('display mode never shows half a save', async () => {
    let saving = true;
    const reading = (async () => {
      const seen = new Set();
      while (saving) {
        const { total, positions } = await api.data('invoices/16');
        expect(Number(total)).toBeCloseTo(positions.reduce((sum, each) => sum + each.quantity * each.unit_price, 0));
        seen.add(total);
      }
      return seen.size;
    })();
    for (let count = 1; count <= 20; count++) {
      await expectStatus(
        200,
        a.save(await a.lock('invoices/16', { waitMs: 10_000 }), {
          path: 'invoices/16',
          data: { positions: Array(count).fill(position('p')) },
        }),
      );
    }
    saving = false;
    expect(await reading).toBeGreaterThan(1);
  });

  test('round trips depend on the tables touched, not on the rows', async () => {
    const proxy = await startProxy(database);
    await withService({ url: proxy.url }, { strategy }, async (counted) => {
      const session = await counted.session('a');
      async function roundTrips(rows) {
        const data = {
          number: `R-${Math.random()}`.slice(0, 20),
          customer: 'c',
          positions: Array(rows).fill(position('p')),
        };
        const { path } = await expectStatus(201, counted.create('invoices', data));
        const before = proxy.roundTrips;
        const lock = await session.lock(path);
        const kept = lock.entities[0].data.positions.slice(rows / 2).map(({ id }) => ({ id, quantity: 2 }));
        await expectStatus(
          200,
          session.save(lock, { path, data: { positions: [...kept, ...Array(rows / 2).fill(position('new'))] } }),
        );
        return proxy.roundTrips - before;
      }
      // Background work and new connections can only add to a count, so the least of several is the true one.
      const least = async (rows) =>
        Math.min(await roundTrips(rows), await roundTrips(rows), await roundTrips(rows), await roundTrips(rows));
      const [few, many] = [await least(4), await least(200)];
      expect(many).toBeLessThan(few + (strategy === 'transaction' ? 3 : 20));
    });
    await proxy.close();
  });
});
