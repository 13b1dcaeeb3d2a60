import { expectStatus } from '../support/api.js';
import { useDatabase } from '../support/database.js';
import { strategies, useService } from '../support/service.js';

describe.each(strategies)('a large entity under %s', (strategy) => {
  const database = useDatabase();
  const api = useService(database, { strategy, databaseTimeoutMs: 100_000 });

  test('10,000 rows lock and save with every row changed, and other entities stay free', async () => {
    const positions = Array.from({ length: 10_000 }, (_, index) => ({
      description: `row ${index}`,
      quantity: 1,
      unit_price: '1.00',
    }));
    const { path } = await expectStatus(201, api.create('invoices', { number: 'large', customer: 'c', positions }));
    const a = await api.session('a');
    const lock = await a.lock(path);
    const stored = lock.entities[0].data.positions;
    expect(stored.map((row) => row.description)).toEqual(positions.map((row) => row.description));
    expect(await database.blocks(`UPDATE invoice_positions SET quantity = 2 WHERE id = ${stored.at(-1).id}`)).toBe(
      strategy === 'transaction',
    );
    expect(await database.blocks('UPDATE invoice_positions SET quantity = 2 WHERE id = 1')).toBe(false);
    const changed = stored.map((row, index) => ({ ...row, quantity: index + 2 }));
    const { entities } = await expectStatus(200, a.save(lock, { path, data: { positions: changed } }));
    expect(entities[0].data.positions).toEqual(changed);
  });

  test('more changes than a statement may have parameters, each by its own path', async () => {
    const positions = Array(2200).fill({ description: 'd', quantity: 1, unit_price: '1.00' });
    const { path, data } = await expectStatus(
      201,
      api.create('invoices', { number: 'many', customer: 'c', positions }),
    );
    const a = await api.session('a');
    const changes = data.positions.map(({ id }) => ({ path: `${path}/positions/${id}`, data: { quantity: 2 } }));
    expect((await expectStatus(200, a.save(await a.lock(path), changes))).entities).toHaveLength(2200);
    expect((await api.data(path)).total).toBe('4400.00');
  });
});
