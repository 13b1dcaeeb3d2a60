import { eventually } from '../support/api.js';
import { useCli } from '../support/cli.js';
import { useDatabase } from '../support/database.js';
import { allowForBabelfish, ownLogin, useApplications } from '../support/other-applications.js';
import { useService } from '../support/service.js';

const database = useDatabase();
const api = useService(database, { router: { apiKeys: ['plain'], adminKeys: ['admin'] } });
const begin = useApplications(database, () => api.reset());
beforeAll(() => allowForBabelfish(api));
const cli = useCli();

const locks = async (key, ...flags) => (await cli.run(['locks', '--url', api.url, '--api-key', key, ...flags])).stdout;

test('locks tells an admin which applications wait for which lock', async () => {
  const lock = await (await api.with({ Authorization: 'Bearer plain' }).session('Accounts')).lock('invoices/1');
  expect(await locks('admin')).not.toContain('waiting');
  await (await begin('Nightly billing')).waitIn(`UPDATE invoices SET note = 'billed' WHERE id = 1`);

  const text = await eventually(() => locks('admin').then((printed) => printed.includes('waiting') && printed));
  const [heading, columns, row] = text.split('\n\n')[1].split('\n');
  expect([heading, columns.split(/ {2,}/), row.split(/ {2,}/)]).toEqual([
    'Other applications are waiting:',
    ['LOCK', 'USER', 'APPLICATION', 'LOGIN', 'WAITING SINCE'],
    [lock.id, 'Accounts', 'Nightly billing', ownLogin(database), expect.stringMatching(/^\d{4}-.*Z$/)],
  ]);
  const blocking = await eventually(async () => JSON.parse(await locks('admin', '--json'))[0].blocking);
  expect(blocking).toMatchObject([{ application: 'Nightly billing' }]);
  expect(await locks('plain')).not.toContain('Nightly billing');
});
