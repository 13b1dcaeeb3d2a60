import { sampleModel } from '../../dist/sample/sample.js';
import { babelfish, either, useDatabase } from '../support/database.js';
import { rollBack } from '../support/enter.js';
import { useService } from '../support/service.js';
import { installGuard } from '../support/guard.js';

export const RIGHTS = 'SELECT, INSERT, UPDATE, DELETE';
export const TABLES = ['invoices', 'invoice_positions'];

export const setNote = (id, note = 'own') => `UPDATE invoices SET note = '${note}' WHERE id = ${id}`;

/** A call of `enter` or `finish`. The tests' arguments need no escaping. */
export const call = (routine, ...values) =>
  either(
    `SELECT entity_lock.${routine}(${values.map((value) => `'${value}'`).join(', ')})`,
    `EXEC entity_lock.${routine} ${values.map((value) => `N'${value}'`).join(', ')}`,
  );

/** A service, and two connections of an account that has rights on the model's tables alone. */
export function useApplication({ guard = false, model = sampleModel, schema, tables = TABLES } = {}) {
  const database = useDatabase(schema);
  const api = useService(database, { strategy: 'lease', model });
  const [app, second] = [{}, {}];
  beforeAll(async () => {
    // Babelfish has no ownership chains for procedures, so there it is the owner.
    const url = babelfish ? database.url : await database.account({ [RIGHTS]: tables });
    for (const connection of [app, second]) Object.assign(connection, await database.outsider(url));
    if (guard) await installGuard(database, model);
  });
  afterEach(() => Promise.all([app, second].map(rollBack)));
  return { database, api, app, second };
}
