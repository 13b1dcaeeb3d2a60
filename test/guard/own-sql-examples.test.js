import { readFileSync } from 'node:fs';
import { LockClient } from 'entity-lock/client';
import { OptimisticLockError } from 'sequelize';
import { inExamples, page, schema, serviceOptions } from '../examples/shop.js';
import { expectStatus } from '../support/api.js';
import { engine, useDatabase } from '../support/database.js';
import { useService } from '../support/service.js';
import { installGuard } from '../support/guard.js';

test.each(['model.yaml', 'sequelize/invoices.js'])('the page shows all of examples/%s', (name) => {
  expect(page).toContain(` examples/${name}\n${readFileSync(inExamples(name), 'utf8')}\`\`\``);
});

(engine === 'postgres' ? describe : describe.skip)('the Sequelize example, on PostgreSQL', () => {
  const database = useDatabase(schema);
  const api = useService(database, serviceOptions);
  let example, session;

  beforeAll(async () => {
    await installGuard(database, serviceOptions.model);
    process.env.DATABASE_URL = await database.account({ 'SELECT, UPDATE': ['invoices'] });
    example = await import('../../examples/sequelize/invoices.js');
    session = await new LockClient({ url: api.url }).openSession({ user: 'a' });
    database.stops.unshift(() => Promise.all([session.close(), example.sequelize.close()]));
  });

  test('a save passes, and unlocks', async () => {
    const result = await example.editInvoice(session, 1, (invoice) => invoice.set({ note: 'by Sequelize' }));
    expect(result.acquired).toBe(true);
    expect(await api.data('invoices/1')).toMatchObject({ note: 'by Sequelize', lock_version: 1 });
    expect(await api.locks()).toEqual([]);
  });

  test('a save after a break fails', async () => {
    const editing = example.editInvoice(session, 2, async (invoice) => {
      invoice.note = 'too late';
      await expectStatus(204, api.break((await api.locks())[0]));
    });
    await expect(editing).rejects.toThrow('was broken');
    expect(await api.data('invoices/2')).toMatchObject({ note: null, lock_version: 0 });
  });

  test("the concurrency token refuses a copy from before the service's save", async () => {
    const stale = await example.Invoice.findByPk(3);
    await expectStatus(200, api.change('invoices/3', { note: 'by the service' }));
    await expect(stale.update({ note: 'stale' })).rejects.toThrow(OptimisticLockError);
    await example.editInvoice(session, 3, (invoice) => invoice.set({ note: `${invoice.note}, then by Sequelize` }));
    expect(await api.data('invoices/3')).toMatchObject({ note: 'by the service, then by Sequelize', lock_version: 2 });
  });
});
