import { EntityLockError, invalid } from '../api/error.js';
import { isPlainObject } from '../api/exact-json.js';
import type { Data } from '../api/types.js';
import type { Dialect } from '../dialects/dialect.js';
import { HookRun } from './hook-run.js';
import type { Row } from './row.js';
import type { BeforeSave } from './save-context.js';
import { type EntityNode, Review, type EntityWork } from './work.js';

export interface HookCall {
  hook: BeforeSave;
  root: Row;
  before: Data | null;
  user: string | null;
  /** Where in the request the first change to this entity stands. */
  pointer: string;
}

/** Follows a pointer into the hook's data down to a row that the request named, and goes on from there. */
function requestPointer(call: HookCall, origins: WeakMap<object, Row>, data: Data | null, pointer: string): string {
  let found = call.root.pointer === undefined ? call.pointer : call.root.pointer + pointer;
  let value: unknown = data;
  const segments = pointer.split('/').slice(1);
  segments.forEach((segment, index) => {
    value = (value as Record<string, unknown> | undefined)?.[segment.replaceAll('~1', '/').replaceAll('~0', '~')];
    const named = typeof value === 'object' && value !== null ? origins.get(value)?.pointer : undefined;
    if (named !== undefined) found = [named, ...segments.slice(index + 1)].join('/');
  });
  return found;
}

export async function runHook(call: HookCall, node: EntityNode, work: EntityWork, dialect: Dialect): Promise<void> {
  const { hook, root, before, user } = call;
  const origins = new WeakMap<object, Row>();
  const data = root.deleted ? null : root.toData(origins);
  const run = new HookRun(root.type.name, work.transaction, dialect);
  const refuse = (detail: string, pointer = ''): never =>
    run.refuse(
      invalid([
        { pointer: requestPointer(call, origins, data, String(pointer)), detail: String(detail), reason: 'refused' },
      ]),
    ) as never;
  const path = root.cells ? work.path.text : null;
  const claims = work.viewer.claims ?? {};
  const amended = await run.complete(() => hook({ path, before, data, user, claims, refuse, query: run.query }));
  if (amended && !isPlainObject(amended))
    throw new EntityLockError('internal', `beforeSave of ${root.type.name} must return the entity's data or nothing.`);
  if (!data && amended)
    throw new EntityLockError('internal', 'beforeSave cannot amend a delete; it can only refuse it.');
  if (!data) return;
  const review = new Review(origins);
  await node.stage(work, { edits: [{ row: root, value: amended ?? data, pointer: call.pointer }], review });
  review.conclude();
}
