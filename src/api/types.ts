import type { ExactNumber } from './exact-json.js';

/** A JSON value. A number that a double cannot spell digit for digit is an {@link ExactNumber}. */
export type Json = null | boolean | number | string | ExactNumber | Json[] | { [name: string]: Json };

/** An entity's columns under their database names, and its children under their model names. */
export type Data = Record<string, Json>;

export type LockMode = 'exclusive' | 'shared';

/** Why a lock ended. `unknown`: it never existed, is forgotten, or ended in a commit with no known outcome. */
export type LostReason = 'saved' | 'released' | 'expired' | 'broken' | 'connection-lost' | 'unknown';

export interface Lock {
  id: string;
  paths: string[];
  mode: LockMode;
  user: string;
  sessionId: string;
  acquiredAt: string;
  /** The session's expiry or the end of the maximum hold, whichever comes first. */
  expiresAt: string;
  /** How many queued requests conflict with this lock. */
  waiters: number;
  /** Under the `lease` strategy only: grows with each grant on an entity. */
  fence?: number;
  /** In inspection replies, for admins: other applications that are waiting for this lock's rows. */
  blocking?: OutsideSession[];
}

/** A connection of another application to the database. */
export interface OutsideSession {
  /** The name that it gave itself; empty if none. */
  application: string;
  login: string;
  /** When it began to wait (in `blocking`), or began its transaction (in `outside`). */
  since: string;
}

export interface EntityState<Content = Data, Path = string> {
  path: Path;
  /** Opaque. Changes whenever anything visible in the entity's subtree changes. */
  version: string;
  data: Content;
}

/** An entity in display mode. */
export interface EntityView<Content = Data, Path = string> extends EntityState<Content, Path> {
  mode: 'display' | 'change';
  /** The locks on the entity, above it and below it. */
  locks: Lock[];
}

/** A lock with its entities, as read under it. */
export interface Grant<State = EntityState> extends Lock {
  entities: State[];
}

export interface SessionRequest {
  user: string;
  /** Seconds without a request after which the session ends: 1 to 86400. */
  ttlSeconds?: number;
  /**
   * The token may be handed to a browser. With no other credential it can send heartbeats, release the session's locks
   * and end the session, and nothing else.
   */
  page?: boolean;
}

export interface NewSession {
  id: string;
  /** The session's secret. It is given out only once. */
  token: string;
  user: string;
  ttlSeconds: number;
  expiresAt: string;
}

export interface SessionState {
  id: string;
  user: string;
  ttlSeconds: number;
  expiresAt: string;
  locks: Lock[];
  /** The session's locks that were broken or expired lately, oldest first. Services before 0.3.0 leave it out. */
  ended?: EndedLock[];
  /** Requests for the release of its locks: the latest of each user, oldest first. Services before 0.3.0 leave it out. */
  requests?: ReleaseRequest[];
}

export interface EndedLock {
  id: string;
  reason: 'broken' | 'expired';
  /** Who broke it, and the reason that they gave. */
  by?: string;
  message?: string;
}

export interface ReleaseRequest {
  lockId: string;
  /** Null for a caller without a name. */
  by: string | null;
  message?: string;
  at: string;
}

export interface HeartbeatRequest {
  /** The session ends in five seconds, unless it is used again. */
  leaving?: boolean;
}

export interface LockRequest<Path = string> {
  /** All are locked, or none. */
  paths: Path[];
  /** Default `exclusive`. */
  mode?: LockMode;
  /** How long to wait in line: 0 (default) to 60000. */
  waitMs?: number;
  /** With false, no data is fetched and `entities` is empty. A save then needs a `version` in each change. */
  read?: boolean;
  /** If all the holders in the way are the caller's own user, their locks end as `broken` and this one is granted. */
  takeOver?: 'own';
}

/** Asks for one lock on the first root entities that are free and match. It never waits. */
export interface NextRequest<Type = string, Column extends string = string> extends Pick<LockRequest, 'mode' | 'read'> {
  next: Pick<ListQuery<Column>, 'filter' | 'sort'> & {
    type: Type;
    /** The most entities to lock. Default 1. */
    limit?: number;
  };
}

export type Change<Content = Data, Path = string> =
  { path: Path; data: Content; version?: string } | { path: Path; delete: true; version?: string };

export interface SaveRequest<Changes = Change[]> {
  changes: Changes;
  /** Keep the lock after the commit. Default false. */
  keepLock?: boolean;
}

export interface SaveResult<State = EntityState> {
  /** Each changed path that still exists, as stored. */
  entities: State[];
}

export interface PageRequest {
  /** 1 to 1000, default 100. A page of large rows is shorter, so only a `next` of null means the end. */
  limit?: number;
  /** The `next` of the page before. */
  after?: string;
}

/** A value as it stands in JSON, or as text. */
export type FilterValue = string | number | boolean | ExactNumber;

/** Tests of one column, all of which must hold. With a list, a test must hold for each of its values. */
export interface ColumnFilter extends Partial<
  Record<'eq' | 'ne' | 'lt' | 'lte' | 'gt' | 'gte', FilterValue | FilterValue[]>
> {
  null?: boolean;
  /** For a text column: up to 200 characters that it must contain, whatever their letter case and accents. */
  contains?: string | string[];
}

export interface ListQuery<Column extends string = string> extends PageRequest {
  /** A plain value tests for equality. A null passes only `ne` and `null: true`. */
  filter?: Partial<Record<Column, FilterValue | null | ColumnFilter>>;
  /** Columns, with `-` before those that descend. Nulls come last, and the key decides ties. Default: the model's. */
  sort?: (Column | `-${Column}`)[];
  /** Words, each of which must be in a `search` column or in the label of a listed reference, whatever its case and accents. */
  q?: string;
  /** An IANA name, such as `Europe/Berlin`. With it, a date in a filter on a timestamp stands for its whole day there. */
  timeZone?: string;
}

export interface LookUpQuery {
  /** A key, or words that the label must all contain. */
  q?: string;
  /** Only the rows with these keys: at most 200. */
  values?: FilterValue[];
  /** 1 to 200, default 20. It does not cut `values`. */
  limit?: number;
  /** The `next` of the page before. */
  after?: string;
}

/** The rows that a foreign key can point at, in the order of their labels. */
export interface LookUpResult {
  items: { value: Json; label: string }[];
  /** The limit has cut some off. */
  more: boolean;
  /** With `more`: the `after` for the following page. */
  next?: string;
}

export interface LockQuery<Path = string> extends PageRequest {
  /** An entity's path (locks on, above and below it) or a type name. With up to 100, the locks that concern any. */
  path?: Path | Path[];
  user?: string;
}

export interface Page<Item> {
  items: Item[];
  next: string | null;
}

export interface ListedEntity<Content = Data, Path = string> {
  path: Path;
  /** The root row alone. */
  data: Content;
  locks: Lock[];
}

export type LockEventType = 'locked' | 'saved' | 'released' | 'expired' | 'broken' | 'release-requested';

export interface LockEvent {
  type: LockEventType;
  at: string;
  paths: string[];
  /** The lock's holder, or the writer of a save that needed no session. */
  user: string | null;
  /** Absent for a create or an optimistic write. */
  lock?: Lock;
  /** Who broke the lock or asked for it, where known. */
  by?: string;
  /** On `released` and `expired`, a {@link LostReason}. On `broken`, the reason given. */
  reason?: string;
  /** On `release-requested`. */
  message?: string;
}

/** The JSON form of a column's values. */
export type ValueKind =
  | 'integer'
  | 'bigint'
  | 'decimal'
  | 'float'
  | 'boolean'
  | 'text'
  | 'uuid'
  | 'enum'
  | 'date'
  | 'time'
  | 'datetime'
  | 'datetimeoffset'
  | 'duration'
  | 'binary'
  | 'json'
  | 'array'
  | 'other';

export interface ColumnDescription {
  name: string;
  /** The database's name for the type. */
  type: string;
  kind: ValueKind;
  nullable: boolean;
  /** A write may not change it: generated by the database, or `readOnly` in the model. */
  readOnly: boolean;
  /** The database supplies a value when an insert gives none. */
  hasDefault: boolean;
  /** A list can be sorted by it, and filtered by more than `null`. */
  comparable?: boolean;
  /** It is a foreign key whose targets can be looked up. Their labels are made of these columns. */
  reference?: { label: string[] };
  /** The labels of an enum. */
  values?: string[];
  /** The service fills the column, as the model's `maintained` says. */
  maintained?: 'counter' | 'updatedAt' | 'updatedBy' | 'createdAt' | 'createdBy' | 'uuid';
  /** It decides whose row this is. A create fills it from the caller's claim, unless that is a trusted back end. It never changes. */
  scope?: true;
  /** The value that the model's `where` gives the column in every row. */
  fixed?: Json;
}

export interface EntityDescription {
  name: string;
  table: { schema: string; name: string };
  key: string[];
  /** The columns that point at the parent; empty for a root. */
  foreignKey: string[];
  /** The parent's columns that point at this part, where the key runs that way. */
  parentForeignKey?: string[];
  /** The column that marks a row as deleted. */
  softDelete?: string;
  /** The model's `list`. An empty one stands for the default. */
  list?: { columns: string[]; search: string[]; sort: string[] };
  /** The child is an object or null, not an array. */
  one: boolean;
  unique: string[][];
  columns: ColumnDescription[];
  children: Record<string, EntityDescription>;
}

export interface ModelDescription {
  entities: Record<string, EntityDescription>;
  /** The types that can be locked by name, and have no data. */
  resources?: string[];
}

/** What the caller's credentials allow. */
export interface Identity {
  /** The user that sessions are opened for. Where null, the caller names the user. */
  user: string | null;
  /** May break any lock. */
  admin: boolean;
  /** May neither lock nor write. */
  readOnly: boolean;
  /** May read and lock, but not write through the service. Absent means false. */
  lockOnly?: boolean;
  /** The root types that the caller may use; null for all. */
  types: string[] | null;
  /** Where the model has a `scope`: opaque, and the same for callers that see the same rows. */
  scopeId?: string;
}
