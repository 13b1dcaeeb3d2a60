import { useDatabase } from '../support/database.js';
import { strategies, useService } from '../support/service.js';

const schema = `
  CREATE TABLE orders (id int NOT NULL PRIMARY KEY, tenant varchar(9) NOT NULL);
  INSERT INTO orders VALUES (1, 'south'), (2, 'north'), (3, 'north')`;
const model = { entities: { orders: { table: 'orders', scope: { tenant: 'claims.tid' } } } };
const [north, south] = ['north', 'south'].map((tid) => ({ claims: { tid } }));

describe.each(strategies)('locks of several tenants under %s', (strategy) => {
  const database = useDatabase(schema);
  const api = useService(database, { strategy, model });
  const open = async (user) => (await api.service.openSession({ user })).token;
  const lock = (token, request, caller) => api.service.lock(token, request, undefined, caller);

  test("next finds only the caller's rows", async () => {
    const next = { type: 'orders', limit: 9 };
    expect((await lock(await open('ann'), { next }, north)).paths).toEqual(['orders/2', 'orders/3']);
    expect(await lock(await open('bob'), { next }, north)).toBeUndefined();
    expect((await lock(await open('bob'), { next }, south)).paths).toEqual(['orders/1']);
  });

  test('a lock is taken over only by a caller who sees all of it', async () => {
    const [first, second] = [await open('ann'), await open('ann')];
    const request = { paths: ['orders/2'], takeOver: 'own' };
    const spanning = await lock(first, { paths: ['orders/1', 'orders/2'] });
    await expect(lock(second, request, north)).rejects.toMatchObject({ code: 'locked' });
    await api.service.unlock(first, spanning.id);
    await lock(first, { paths: ['orders/3', 'orders/2'] });
    expect((await lock(second, request, north)).created).toBe(true);
  });

  test("a heartbeat does not tell one tenant of another's request or break", async () => {
    const token = await open('back end');
    const spanning = await lock(token, { paths: ['orders/1', 'orders/2'] });
    await api.service.requestRelease(spanning.id, { message: 'secret' }, { ...south, user: 'sam' });
    expect((await api.service.heartbeat(token, south)).requests).toMatchObject([{ by: 'sam', message: 'secret' }]);
    expect(await api.service.heartbeat(token, north)).toMatchObject({ locks: [{ paths: ['orders/2'] }], requests: [] });

    const own = await lock(token, { paths: ['orders/3'] });
    await api.service.breakLock(own.id, { reason: 'secret' }, north);
    expect((await api.service.heartbeat(token, north)).ended).toMatchObject([{ id: own.id }]);
    expect((await api.service.heartbeat(token, south)).ended).toEqual([]);
  });
});
