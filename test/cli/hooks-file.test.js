import { expectStatus } from '../support/api.js';
import { useCli } from '../support/cli.js';
import { useDatabase } from '../support/database.js';

const database = useDatabase();
const cli = useCli();
const HOOKS = `{ invoices({ data, user, refuse }) { if (data.paid) refuse('no'); data.note = 'by ' + user; } }`;

const flags = (content, name) => [
  ...['--database-url', database.url, '--hooks', cli.file(content, name)],
  ...['--config', cli.file('entities: { invoices: { table: invoices } }')],
];

test.each([
  ['hooks.mjs', `export const beforeSave = ${HOOKS};`],
  ['hooks.cjs', `module.exports = Object.assign({}, { beforeSave: ${HOOKS} });`],
])('serve runs the hooks of %s', async (name, content) => {
  const session = await (await cli.serve(flags(content, name))).session(name);
  await expectStatus(422, session.change('invoices/1', { paid: true }));
  expect((await expectStatus(200, session.change('invoices/1', { paid: false }))).data.note).toBe(`by ${name}`);
});

test.each([
  ['export const beforeSave = {', 'Cannot load the hooks in'],
  ['export function beforeSave() {}', 'must export "beforeSave"'],
  ['export const beforeSave = { invoice() {} };', 'Did you mean "invoices"?'],
])('serve does not start with the hooks %s', async (content, message) => {
  const { code, stderr } = await cli.run(['serve', '--port', '0', ...flags(content, 'hooks.mjs')]);
  expect([code, stderr]).toEqual([1, expect.stringContaining(message)]);
});
