// The one definition of a model file. Its validation, its types and model.schema.json follow from it: the doc comments
// of the settings are the schema's descriptions. After a change, run `node scripts/model-schema.js`.
import { z } from 'zod';
import { flag, list, name, namedMap, optional, settings } from './spellings.js';
import { nearest } from '../names.js';

const ENTITY_NAME = /^[\p{L}\p{N}_][\p{L}\p{N}\p{M}_-]*$/u;
/** The nearest that editors can match, whose patterns know no Unicode classes. */
const ENTITY_NAME_FOR_EDITORS = '^[^\\s!-,./:-@\\[-^`{-~]+$';

const MAINTAINED = ['counter', 'updatedAt', 'updatedBy', 'createdAt', 'createdBy', 'uuid'] as const;

/** What the service puts into a `maintained` column. */
export type Maintained = (typeof MAINTAINED)[number];

const columns = list(z.array(name));

const table = z.union([name, settings({ name, schema: optional(name) })], 'expected a name for "table".');

const uniqueRules = z.preprocess(
  (value, context) => {
    if (Array.isArray(value) && value.length > 1 && value.every((each) => typeof each === 'string')) {
      const [together, apart] = [`[[${value.join(', ')}]]`, `[[${value.join('], [')}]]`];
      context.addIssue(`write ${together} for one rule on all these columns, or ${apart} for one on each.`);
    }
    return value;
  },
  list(z.array(list(z.array(name).min(1, 'a unique rule needs at least one column.')))),
);

const maintainedKind = z.enum(MAINTAINED, {
  error: ({ input }) =>
    `expected one of ${MAINTAINED.join(', ')}.${typeof input === 'string' ? nearest(input, [...MAINTAINED]) : ''}`,
});

const fixedValue = z.union([z.string(), z.number(), z.boolean(), z.null()], 'expected one value, or null.');

const claim = z.string('expected claims.NAME.').regex(/^claims\..+$/, 'expected claims.NAME.');
const userOrClaim = z
  .string('expected user or claims.NAME.')
  .regex(/^(user|claims\..+)$/, 'expected user or claims.NAME.');

const notAPathName = (key: string): string | undefined =>
  ENTITY_NAME.test(key) && key !== '__proto__'
    ? undefined
    : `"${key}" cannot be part of a path. Use letters, digits, _ and -.`;

const resourceName = name.superRefine((given, context) => {
  const message = notAPathName(given);
  if (message) context.addIssue(message);
});

function byColumn<Value>(value: z.ZodType<Value>): z.ZodType<Record<string, Value>> {
  return namedMap(value, (key) => (key === '__proto__' ? `a column called "${key}" cannot be used here.` : undefined));
}

function byEntityName<Value>(value: z.ZodType<Value>): z.ZodType<Record<string, Value>> {
  return namedMap(value, notAPathName).meta({ propertyNames: { pattern: ENTITY_NAME_FOR_EDITORS } });
}

const reference = settings({
  /** The target's columns that are shown for it, and searched. */
  label: list(z.array(name).min(1, 'a label needs at least one column.')),
});

const listSettings = settings({
  /** What the console's list shows. */
  columns: optional(columns),
  /** The columns that `q` searches. Default: those of text. */
  search: optional(columns),
  /** The default order, with `-` before a column that descends. */
  sort: optional(columns),
});

const entitySettings = {
  /** `name`, `schema.name`, or a map for names with dots. */
  table,
  /** Columns that are never read or written. */
  hidden: optional(columns),
  /** Columns that a request may not change. */
  readOnly: optional(columns),
  /** Sets of columns in which no two rows may be equal, enforced without a database constraint. */
  unique: optional(uniqueRules),
  /** Columns that the service fills, as an ORM would, each with what it holds. */
  maintained: optional(byColumn(maintainedKind)),
  /** Fixed values, or null, that a row must have to belong here. They are filled into new rows. */
  where: optional(byColumn(fixedValue)),
  /** A time or boolean column. Rows where it is set do not exist for the service, and deleting sets it. */
  softDelete: optional(name),
  /** The key of a table that declares none. */
  key: optional(columns),
  /** Foreign keys whose targets a caller may look up, by their label columns alone. */
  references: optional(byColumn(reference)),
};

const linkSettings = {
  /** The columns that point at the parent. Needed only where the catalogue has no such foreign key, or several. */
  foreignKey: optional(columns),
  /** The parent's columns that point at this child, which is then an object or null. They must be unique. */
  parentForeignKey: optional(columns),
  /** The child is an object or null, not an array. */
  one: optional(flag),
};

const rootSettings = {
  /** Columns that must equal the caller's claims, each with its `claims.NAME`. Other rows do not exist for that caller. */
  scope: optional(byColumn(claim)),
  /** How the type is listed and searched. */
  list: optional(listSettings),
};

const modelSettings = {
  /** Settings for every transaction on the model's tables, each with its value: `user` or `claims.NAME`. */
  context: optional(
    namedMap(userOrClaim, (key) => (key === '__proto__' ? `"${key}" cannot be used here.` : undefined)),
  ),
  /** Types with no table. `month-end/2026-12` is a path that can be locked, and has no data. */
  resources: optional(list(z.array(resourceName))),
};

export interface EntityConfig extends z.output<z.ZodObject<typeof entitySettings & typeof rootSettings>> {
  /** The tables whose rows belong to this one, by the name that they have in data and paths. */
  children?: Record<string, ChildConfig>;
}

export interface ChildConfig extends EntityConfig, z.output<z.ZodObject<typeof linkSettings>> {}

/** The content of a model file. */
export interface ModelConfig extends z.output<z.ZodObject<typeof modelSettings>> {
  /** The root types. A name is the first segment of a path. */
  entities: Record<string, EntityConfig>;
}

const children = optional(byEntityName(z.lazy(() => child)).meta({ id: 'children' }));
const child: z.ZodType<ChildConfig> = settings({ ...entitySettings, ...linkSettings, children });
const root: z.ZodType<EntityConfig> = settings({ ...entitySettings, ...rootSettings, children });

export const modelDefinition: z.ZodType<ModelConfig> = settings({
  entities: byEntityName(root)
    .refine((roots) => Object.keys(roots).length > 0, 'the model needs at least one entity.')
    .meta({ minProperties: 1 }),
  ...modelSettings,
  $schema: z.unknown().optional(),
});
