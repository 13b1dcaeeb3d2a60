import type { LockMode } from '../../api/types.js';
import { DatabaseError } from '../../database/database-error.js';
import type { ControlStatements } from '../../dialects/dialect.js';
import type { Transaction } from '../../database/transaction.js';

export const resourceName = (path: string): string => `resource:${path}`;

/** Takes an advisory lock for each resource without waiting, as a row lock is taken for an entity. */
export async function lockResources(
  control: ControlStatements,
  transaction: Transaction,
  resources: string[],
  mode: LockMode,
): Promise<void> {
  const names = resources.map(resourceName).sort();
  if ((await transaction.execute(control.tryNames(names, mode))).rows.length > 0)
    throw new DatabaseError('busy', 'Another instance holds the resource.');
}
