import { hasCode } from '../api/error.js';
import type { LockClient } from '../client/index.js';
import type { DraftRow } from './draft/draft-row.js';

/** The values travel in a URL. The shorter ones are enough to tell an entity. */
const LONGEST_VALUE = 200;

/** The path of a stored entity that has the values which were sent for this new one, if there is one. */
export async function findDuplicate(client: LockClient, root: DraftRow): Promise<string | undefined> {
  const values = root.sent?.typed ?? root.typed;
  const tests = root.columns.flatMap(({ name, comparable }) => {
    const value = values.get(name);
    return comparable && typeof value === 'string' && value.length <= LONGEST_VALUE ? [[name, value] as const] : [];
  });
  if (tests.length === 0) return undefined;
  try {
    return (await client.list(root.type.name, { filter: Object.fromEntries(tests), limit: 1 })).items[0]?.path;
  } catch (error) {
    // A value that does not fit its column was not stored either.
    if (hasCode(error, 'bad-request')) return undefined;
    throw error;
  }
}
