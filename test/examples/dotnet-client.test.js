import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';
import { promisify } from 'node:util';
import { babelfish, engine, useDatabase } from '../support/database.js';
import { env } from '../support/dotnet.js';
import { startService } from '../support/service.js';
import { connectionStringOf, inExamples, installGuard, schema, serviceOptions } from './shop.js';

/** A service under `lease`, and the connection string of an application that has no rights on the lease tables. */
function useShop() {
  const shop = { database: useDatabase(schema) };
  beforeAll(async () => {
    shop.api = await startService(shop.database, serviceOptions);
    shop.database.stops.push(shop.api.stop);
    installGuard(shop.database);
    // Babelfish has no ownership chains for procedures, so there the application is the owner.
    const url = babelfish ? shop.database.url : await shop.database.account({ 'SELECT, UPDATE': ['invoices'] });
    shop.connectionString = connectionStringOf(url);
  });
  return shop;
}

describe('the .NET client', () => {
  const shop = useShop();

  test("passes its checks with this engine's driver", async () => {
    const checks = inExamples('../clients/dotnet/Checks');
    const names = [...readFileSync(`${checks}/Program.cs`, 'utf8').matchAll(/^await Check\("(.*)"/gm)];
    const args = [`${checks}/bin/Debug/net10.0/Checks.dll`, shop.api.url, engine, shop.connectionString];
    const { stdout } = await promisify(execFile)('dotnet', args, { env });
    expect(stdout.trim().split(/\r?\n/)).toEqual(names.map(([, name]) => `ok: ${name}`));
  });
});

(engine === 'postgres' ? describe : describe.skip)('the Entity Framework Core example, with retries on', () => {
  const shop = useShop();
  let program, lines;

  beforeAll(() => {
    const args = [inExamples('ef-core/bin/Debug/net10.0/Shop.dll'), shop.api.url, shop.connectionString];
    program = spawn('dotnet', args, { env, stdio: ['pipe', 'pipe', 'inherit'] });
    const exited = once(program, 'exit');
    shop.database.stops.unshift(() => (program.kill(), exited));
    lines = createInterface(program.stdout)[Symbol.asyncIterator]();
  });

  async function type(line) {
    program.stdin.write(`${line}\n`);
    return (await lines.next()).value;
  }

  /** @param meanwhile Runs while the example holds the lock. */
  async function edit(id, note, meanwhile) {
    expect(await type(`edit ${id}`)).toBe('Locked. New note:');
    await meanwhile?.();
    return type(note);
  }

  const stored = async (id) =>
    (await shop.database.query(`SELECT note, lock_version FROM invoices WHERE id = ${id}`))[0];

  test('the manual shows its file as it is', () => {
    const page = readFileSync(inExamples('../docs/dotnet.md'), 'utf8');
    expect(page).toContain(readFileSync(inExamples('ef-core/Shop.cs'), 'utf8'));
  });

  test('a save passes, and unlocks', async () => {
    expect(await edit(1, 'by EF Core')).toBe('Saved.');
    expect(await stored(1)).toEqual(['by EF Core', 1]);
    expect(await shop.api.locks()).toEqual([]);
  });

  test('a save after a break fails', async () => {
    expect(await edit(2, 'too late', shop.api.reset)).toMatch(/^LockLostException: .* was broken/);
    expect(await stored(2)).toEqual([null, 0]);
  });

  test("the concurrency token refuses a copy from before the service's save", async () => {
    expect(await type('show 3')).toBe('Note: ');
    await shop.api.change('invoices/3', { note: 'by the service' });
    expect(await edit(3, 'stale')).toMatch(/^DbUpdateConcurrencyException/);
    expect(await stored(3)).toEqual(['by the service', 1]);
    expect(await edit(3, 'fresh')).toBe('Saved.');
    expect(await stored(3)).toEqual(['fresh', 2]);
  });

  test("the guard's refusal has the code that EF Core does not retry", async () => {
    await (await shop.api.session('Warehouse')).lock('invoices/4');
    expect(await type('clear 4')).toMatch(/^RowLockedException: EL423: .*Warehouse/);
    expect(await type('edit 4')).toMatch(/Warehouse/);
    expect(await stored(4)).toEqual([null, 0]);
  });
});
