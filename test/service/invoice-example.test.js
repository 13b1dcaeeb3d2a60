import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { useDatabase } from '../support/database.js';
import { typeErrors, withoutTypes } from '../support/typescript.js';

const root = fileURLToPath(new URL('../..', import.meta.url));
const file = 'examples/invoice/invoice.ts';
const code = readFileSync(root + file, 'utf8');
const database = useDatabase();

test('the example compiles as strict TypeScript, and `child` is typed by the model', () => {
  const mistakes = `
    import type { StartedLockService } from 'entity-lock';
    import type { Model } from './model.js';
    declare const service: StartedLockService<Model>;
    declare const untyped: StartedLockService;
    const invoice = service.entity('invoices/1');
    const quantity: number = (await invoice.child('positions', 1).lock('token')).data.quantity;
    await untyped.entity('any/1').child('part').child('rows', [quantity, 'a']).save('token', { any: 1 });
    const line = { description: 'Nut', quantity, unit_price: '1.00' };
    const added: number = (await service.add('invoices/1', 'positions', line)).data.id;
    await untyped.add('any/1', 'rows', { added }, { idempotencyKey: 'key' });
    // @ts-expect-error
    await service.add('invoices/1', 'positions', { quantity });
    // @ts-expect-error
    invoice.child('position', 1);
    // @ts-expect-error
    invoice.child('positions');
    // @ts-expect-error
    await invoice.child('positions', 1).save('token', { quantity: 'many' });`;
  expect(typeErrors({ [file]: code, 'examples/invoice/mistakes.ts': mistakes })).toBe('');
});

test('the example prints what its comments say', async () => {
  const options = { cwd: root, env: { ...process.env, DATABASE_URL: database.url } };
  const args = ['--input-type=module', '--eval', withoutTypes(code)];
  const { stdout } = await promisify(execFile)(process.execPath, args, options);
  const expected = [...code.matchAll(/console\.log\(.*\); \/\/ (.*)/g)].map((match) => match[1]);
  expect(expected).toHaveLength(4);
  expect(stdout.split('\n').filter((line) => line && !line.startsWith('{"level":40'))).toEqual(expected);
});
