import type { Draft, IfKnown, ModelTypes } from '../api/model-types.js';
import type { Data } from '../api/types.js';

export interface SaveContext<Stored = Data, Planned = Data> {
  /** The root entity's path; null when it is being created. */
  path: string | null;
  /** The whole root entity as stored; null when it is being created. */
  before: Stored | null;
  /** The whole root entity as it is about to be; null when it is being deleted. A new row has only its given columns. */
  data: Planned | null;
  /** Null for a write without a session or an identity. */
  user: string | null;
  /** The caller's claims. A trusted back end has none. */
  claims: Readonly<Record<string, unknown>>;
  /** Refuses the save with 422. `pointer` is a JSON pointer into `data`. */
  refuse(this: void, detail: string, pointer?: string): never;
  /**
   * Runs one statement in the saving transaction, as a tagged template whose values become text parameters.
   * Each row is an array of its columns' text. It must not end the transaction. If it fails, so does the save,
   * even if the hook catches the error. Once the hook is over, it is refused.
   */
  query(this: void, sql: TemplateStringsArray, ...values: (string | number | null)[]): Promise<(string | null)[][]>;
}

/**
 * Runs before each save of an entity or of any part of it, inside the saving transaction. To amend the save, change
 * `data` or return new data. It may run again if the transaction is retried. The save is refused if the hook pauses
 * for `databaseTimeoutMs`, or runs for four times as long.
 */
export type BeforeSave<Stored = Data, Planned = Data, Amended = Data> = (
  context: SaveContext<Stored, Planned>,
) => Amended | void | Promise<Amended | void>;

/** Hooks by root type name. */
export type Hooks<Model extends ModelTypes = ModelTypes> = IfKnown<
  Model,
  {
    [Type in keyof Model['entities']]?: BeforeSave<
      Model['entities'][Type]['data'],
      Draft<Model['entities'][Type]>,
      Partial<Draft<Model['entities'][Type]>>
    >;
  },
  Record<string, BeforeSave>
>;
