// Types only. They look a path up in what `entity-lock types` prints. Each asks first whether the model is known, so that
// without one it is the plain type at once, whatever the path.
import type { Change, Data, EntityState, EntityView, Json, ListedEntity } from './types.js';

/** One place in a model. */
export interface EntityTypes {
  /** The pattern of its paths. */
  path: string;
  /** It is an object or null in its parent, and has no key in a path. */
  one: boolean;
  /** What a read gives. */
  data: object;
  /** What a write to an existing row may give. */
  change: object;
  /** What a new row must and may give. */
  create: object;
  children: Record<string, EntityTypes>;
}

/** The shape of the `Model` that `entity-lock types` prints. As a type argument it stands for an unknown model. */
export interface ModelTypes {
  entities: Record<string, EntityTypes>;
  resources: string;
}

interface UnknownEntity extends EntityTypes {
  data: Data;
  change: Data;
  create: Data;
}

export type IfKnown<Model extends ModelTypes, Known, Otherwise> = string extends keyof Model['entities']
  ? Otherwise
  : Known;

/** The entity that a path names, starting at these types; `never` if it names none. */
type Walk<Types extends Record<string, EntityTypes>, Path extends string> = string extends Path
  ? UnknownEntity
  : Path extends `${infer Name}/${infer Rest}`
    ? string extends Name
      ? UnknownEntity
      : Name extends keyof Types
        ? Types[Name]['one'] extends true
          ? Walk<Types[Name]['children'], Rest>
          : Rest extends `${string}/${infer Below}`
            ? Walk<Types[Name]['children'], Below>
            : Types[Name]
        : never
    : Path extends keyof Types
      ? Extract<Types[Path], { one: true }>
      : never;

/** A path whose type is only `string` gives untyped data. */
export type EntityAt<Model extends ModelTypes, Path extends string> = Extract<
  Walk<Model['entities'], Path>,
  EntityTypes
>;

type Root<Model extends ModelTypes, Type extends string> = string extends Type
  ? UnknownEntity
  : Type extends keyof Model['entities']
    ? Model['entities'][Type]
    : never;

/** The path itself if the model has it, and else a text that the compiler shows in its error. */
type Checked<Model extends ModelTypes, Path extends string, Also = never> = Path extends Also
  ? Path
  : [EntityAt<Model, Path>] extends [never]
    ? `a path of the model, which ${Path} is not`
    : Path;

/** The key of a child as its values in the JSON form. A key of several columns is a list, in the key's order. */
export type ChildKey = KeyValue | readonly KeyValue[];
type KeyValue = string | number | bigint | boolean;

export type ChildName<Model extends ModelTypes, Path extends string> = IfKnown<
  Model,
  Extract<keyof EntityAt<Model, Path>['children'], string>,
  string
>;

/** Whether a child is a `one` child. It is `boolean` where that is not known. */
type IsOne<Model extends ModelTypes, Path extends string, Name extends string> = IfKnown<
  Model,
  EntityAt<Model, Path>['children'][Name]['one'],
  boolean
>;

/** A `one` child takes no key, and any other needs one. */
export type ChildKeyAt<Model extends ModelTypes, Path extends string, Name extends string> =
  IsOne<Model, Path, Name> extends true
    ? []
    : IsOne<Model, Path, Name> extends false
      ? [key: ChildKey]
      : [key?: ChildKey];

/** The type of a child's path. Any key will do for finding its types, so a number stands for it. */
export type ChildPath<Model extends ModelTypes, Path extends string, Name extends string> =
  IsOne<Model, Path, Name> extends true
    ? `${Path}/${Name}`
    : IsOne<Model, Path, Name> extends false
      ? `${Path}/${Name}/${number}`
      : string;

type ResourcePath<Model extends ModelTypes> = `${Model['resources']}/${string}`;

export type EntityPath<Model extends ModelTypes, Path extends string> = IfKnown<Model, Checked<Model, Path>, string>;

export type LockPath<Model extends ModelTypes, Path extends string> = IfKnown<
  Model,
  Checked<Model, Path, ResourcePath<Model>>,
  string
>;

/** A path or a type's name, as inspection and events take. */
export type PathFilter<Model extends ModelTypes, Path extends string> = IfKnown<
  Model,
  Checked<Model, Path, ResourcePath<Model> | Model['resources'] | keyof Model['entities']>,
  string
>;

export type TypeName<Model extends ModelTypes, Type extends string> = IfKnown<
  Model,
  [Root<Model, Type>] extends [never] ? Extract<keyof Model['entities'], string> : Type,
  string
>;

/** What a read of the path gives. */
export type DataAt<Model extends ModelTypes, Path extends string> = IfKnown<Model, EntityAt<Model, Path>['data'], Data>;

type StateOf<Entity> = Entity extends EntityTypes ? EntityState<Entity['data'], Entity['path']> : never;
type ViewOf<Entity> = Entity extends EntityTypes ? EntityView<Entity['data'], Entity['path']> : never;
type ListedOf<Entity> = Entity extends EntityTypes
  ? string extends keyof Entity['children']
    ? ListedEntity
    : ListedEntity<Omit<Entity['data'], keyof Entity['children']>, Entity['path']>
  : never;

export type StateAt<Model extends ModelTypes, Path extends string> = IfKnown<
  Model,
  StateOf<EntityAt<Model, Path>>,
  EntityState
>;

export type ViewAt<Model extends ModelTypes, Path extends string> = IfKnown<
  Model,
  ViewOf<EntityAt<Model, Path>>,
  EntityView
>;

export type Created<Model extends ModelTypes, Type extends string> = IfKnown<
  Model,
  StateOf<Root<Model, Type>>,
  EntityState
>;

export type Listed<Model extends ModelTypes, Type extends string> = IfKnown<
  Model,
  ListedOf<Root<Model, Type>>,
  ListedEntity
>;

/** An interface has no index signature and so is no `Data`. This holds its members against JSON one by one. */
type AsJson<Given> = Given extends Json | undefined
  ? Given
  : Given extends bigint | symbol | ((...args: never) => unknown)
    ? never
    : Given extends readonly (infer Item)[]
      ? readonly AsJson<Item>[]
      : { [Name in keyof Given]: AsJson<Given[Name]> };

type AnyData<Given> = Data | (Given & AsJson<Given> & { [Symbol.iterator]?: never });

/** What a write to the path may give. @typeParam Given The argument's own type, which matters only without a model. */
export type ChangeAt<Model extends ModelTypes, Path extends string, Given = Data> = IfKnown<
  Model,
  EntityAt<Model, Path>['change'],
  AnyData<Given>
>;

export type NewData<Model extends ModelTypes, Type extends string, Given> = IfKnown<
  Model,
  Root<Model, Type>['create'],
  AnyData<Given>
>;

export type NewChild<Model extends ModelTypes, Path extends string, Name extends string, Given> = IfKnown<
  Model,
  EntityAt<Model, Path>['children'][Name]['create'],
  AnyData<Given>
>;

type ChangeOf<Model extends ModelTypes, Path extends string> = Path extends unknown
  ? Change<EntityAt<Model, Path>['change'], Checked<Model, Path>>
  : never;

type MemberNames<List> = List extends (infer Item)[] ? (Item extends unknown ? keyof Item : never) : never;

/** The changes of a save, each typed by its own path. The second mention of `path` lets the compiler infer it. */
export type Changes<Model extends ModelTypes, Path extends string, Given> = IfKnown<
  Model,
  (ChangeOf<Model, Path> & { path: Path })[],
  Change[] | (Given & AsJson<Given> & { [Name in Exclude<MemberNames<Given>, MemberNames<Change[]>>]?: never }[])
>;

/** The names, at any depth, that are neither a column nor a child. */
type Misspelt<Entity extends EntityTypes, Given> = string extends keyof Entity['data']
  ? never
  : Given extends readonly (infer Item)[]
    ? Misspelt<Entity, Item>
    : Given extends object
      ? {
          [Name in keyof Given]-?: Name extends keyof Entity['children']
            ? Misspelt<Entity['children'][Name & string], Given[Name]>
            : Exclude<Name, keyof Entity['data']>;
        }[keyof Given]
      : never;

type Eventually<Value> = Value | void | Promise<Value | void>;

export type EditReturn<Model extends ModelTypes, Path extends string> = Eventually<
  IfKnown<Model, EntityAt<Model, Path>['change'], object>
>;

/** The compiler lets a function return members that its type lacks, so what the function returns is examined here. */
export type EditAt<Model extends ModelTypes, Path extends string, Returned> = IfKnown<
  Model,
  ((data: DataAt<Model, Path>, lost: AbortSignal) => Returned) &
    ([Misspelt<EntityAt<Model, Path>, Awaited<Returned>>] extends [never]
      ? unknown
      : { noSuchColumn: Misspelt<EntityAt<Model, Path>, Awaited<Returned>> }),
  | ((data: Data, lost: AbortSignal) => Eventually<Data>)
  | (((data: Data, lost: AbortSignal) => Returned) &
      ([Awaited<Returned>] extends [AsJson<Awaited<Returned>>] ? unknown : never))
>;

/** An entity as it is about to be. A new row has only the columns that were given. */
export type Draft<Entity extends EntityTypes> = Partial<Omit<Entity['data'], keyof Entity['children']>> & {
  [Name in keyof Entity['children']]: Entity['children'][Name]['one'] extends true
    ? Draft<Entity['children'][Name]> | null
    : Draft<Entity['children'][Name]>[];
};

export type ListedColumn<Model extends ModelTypes, Type extends string> = IfKnown<
  Model,
  Extract<keyof Listed<Model, Type>['data'], string>,
  string
>;
