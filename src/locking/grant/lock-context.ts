import type { IfKnown, Listed, ModelTypes } from '../../api/model-types.js';
import type { Data } from '../../api/types.js';

export interface LockContext<Columns = Data> {
  /** The root entity's path, also when only a part of it is to be locked. */
  path: string;
  /** The root's own columns as they are at the grant, without its children. */
  data: Columns;
  /** Null for an optimistic write without a session or an identity. */
  user: string | null;
  /** The caller's claims. It is empty for a trusted back end. */
  claims: Readonly<Record<string, unknown>>;
  /** Refuses the request with 403 and this text. Nothing is locked. */
  refuse(this: void, text: string): never;
}

/**
 * Runs before each exclusive grant on an entity or on a part of it, and before an optimistic write. It may run more than
 * once for one request. The request fails if the hook runs for half of `databaseTimeoutMs`.
 */
export type BeforeLock<Columns = Data> = (context: LockContext<Columns>) => void | Promise<void>;

/** Hooks by root type name. */
export type LockHooks<Model extends ModelTypes = ModelTypes> = IfKnown<
  Model,
  { [Type in keyof Model['entities'] & string]?: BeforeLock<Listed<Model, Type>['data']> },
  Record<string, BeforeLock>
>;
