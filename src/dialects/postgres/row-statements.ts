import type { Column, EntityType } from '../../model/entity-type.js';
import type { Path } from '../../model/path.js';
import type { Cell } from '../../model/values/codec.js';
import type { Statement } from '../../database/statement.js';
import type { Computed, RowStatements, SelectOptions, WriteOptions } from '../dialect.js';
import { findStatement } from '../find-sql.js';
import {
  aliasOf,
  assignments,
  keyConditions,
  lineageConditions,
  lookupConditions,
  placeConditions,
  columnEquals,
  comparesAlike,
  joinedTables,
  keyList,
  pathCondition,
  pathValues,
  readList,
  scopeConditions,
  scopeList,
  selectList,
} from '../path-sql.js';
import { constraintStatements } from './constraint-statements.js';
import { findWords, typesAsKnown } from './find-words.js';
import { arrayText } from './quote.js';
import { equal, fromParameter, fromUnnest, transposed, unnest } from './row-source.js';

// FOR UPDATE would also block every insert that refers to the row.
const LOCK_CLAUSES = { exclusive: 'FOR NO KEY UPDATE', shared: 'FOR SHARE' };

/** Types that can be compared but not hashed, or whose hash may be missing. */
const hashable = (column: Column): boolean => column.codec.kind !== 'other' && !column.sql.type.endsWith('"money"');

const hasOpaque = (columns: Column[]): boolean =>
  columns.some(({ codec }) => (codec.element ?? codec).kind === 'other');

/** Each place's statements, by what they vary in. Building a statement's text costs more than running it. */
const texts = new WeakMap<EntityType, Map<string, string>>();
const MAX_TEXTS_PER_TYPE = 200;

function cached(type: EntityType, key: string, build: () => string): string {
  let ofType = texts.get(type);
  if (!ofType) texts.set(type, (ofType = new Map<string, string>()));
  let text = ofType.get(key);
  if (text === undefined) {
    text = build();
    if (ofType.size < MAX_TEXTS_PER_TYPE) ofType.set(key, text);
  }
  return text;
}

/** One row goes as plain parameters, which plans and runs faster than arrays. */
function write(
  type: EntityType,
  shape: string,
  rows: Cell[][],
  oneByOne: boolean,
  build: (source: (index: number) => string, table: string | undefined) => string,
): Statement[] {
  const [first = []] = rows;
  const opaqueValues = hasOpaque(type.columns);
  if (oneByOne || rows.length === 1) {
    const text = cached(type, shape, () => build(fromParameter, undefined));
    return rows.map((values) => ({ text, values, opaqueValues }));
  }
  return [
    {
      text: cached(type, `${shape} many`, () => build(fromUnnest, unnest(first.length))),
      values: transposed(rows),
      opaqueValues,
    },
  ];
}

/** A key for the cache of texts. U+0000 can part the names, since none contains it. */
const shapeOf = (columns: Column[], computed: Computed[] = []): string =>
  [...columns, ...computed.map(({ column }) => column)].map((column) => `${column.name}\0`).join('') + columns.length;

const byKey = (type: EntityType, source: (index: number) => string): string =>
  [equal(type.key, source), ...keyConditions(type, 't')].join(' AND ');

/** The columns in which a root's child holds the root's key, if they have the same types. Reading it then needs no join. */
function foreignKeyAsRootKey({ link }: EntityType, path: Path): Column[] | undefined {
  if (link?.parent !== path.type || path.type.where.size > 0 || path.type.softDelete) return undefined;
  if (path.steps.length > 1 || !comparesAlike(link)) return undefined;
  const columns = path.type.key.flatMap((key) => link.pairs.find((pair) => pair.referenced === key)?.own ?? []);
  return columns.length === path.type.key.length && columns.length === link.pairs.length ? columns : undefined;
}

/** @param before How many parameters come before the scope's. */
function inScope(root: EntityType, scope: string[], alias: string, before: number): string[] {
  return scopeConditions(root, scope, (column, at) =>
    columnEquals(alias, column, column.sql.write(fromParameter(before + at))),
  );
}

function select(type: EntityType, path: Path, { hold, wait, keysOnly, scope, limit }: SelectOptions): Statement {
  const keys = pathValues(path);
  const root = path.steps[0].type;
  const text = cached(type, `select ${path.steps.length} ${hold} ${wait} ${keysOnly} ${scope.length} ${limit}`, () => {
    const alias = aliasOf(type);
    const direct = scope.length === 0 ? foreignKeyAsRootKey(type, path) : undefined;
    const picked = direct
      ? direct.map((column, at) => columnEquals(alias, column, column.sql.write(fromParameter(at)))).join(' AND ')
      : pathCondition(path, (of, column, at) => columnEquals(of, column, column.sql.write(`$${at}`)));
    const where = [
      picked,
      ...inScope(root, scope, aliasOf(root), keys.length),
      ...(direct ? placeConditions(type, alias) : lineageConditions(type)),
      typesAsKnown(type.columns, alias),
    ].join(' AND ');
    const from = direct ? `${type.table.sql} AS ${alias}` : joinedTables(type);
    const single = type === path.type && !type.one && type.keyIndex !== undefined;
    const order = single ? '' : ` ORDER BY ${keyList(alias, type)} LIMIT ${limit}`;
    const lock =
      hold === 'exclusive' || hold === 'shared' ? ` ${LOCK_CLAUSES[hold]} OF ${alias}${wait ? '' : ' NOWAIT'}` : '';
    return `SELECT ${selectList(type, path, keysOnly ? () => 'NULL' : undefined)} FROM ${from} WHERE ${where}${order}${lock}`;
  });
  return {
    text,
    values: scope.length === 0 ? keys : [...keys, ...scope],
    opaqueValues: path.steps.some((step) => hasOpaque(step.type.key)),
  };
}

function insert(
  type: EntityType,
  columns: Column[],
  rows: Cell[][],
  returning: Column[],
  { computed = [], inOrder = false }: WriteOptions = {},
): Statement[] {
  // RETURNING promises no order, so rows whose keys are needed go one by one, still in one round trip.
  const oneByOne = inOrder || returning.length > 0 || columns.length === 0;
  return write(type, `insert ${shapeOf(columns, computed)} ${shapeOf(returning)}`, rows, oneByOne, (source, table) => {
    const given = assignments(columns, computed, source);
    const [names, values] = [given.map(([name]) => name).join(', '), given.map(([, value]) => value).join(', ')];
    const body = table ? `SELECT ${values} FROM ${table} ORDER BY v.n` : `VALUES (${values})`;
    const tail = returning.length > 0 ? ` RETURNING ${readList('t', returning).join(', ')}` : '';
    return `INSERT INTO ${type.table.sql} AS t ${names ? `(${names}) ${body}` : 'DEFAULT VALUES'}${tail}`;
  });
}

export const rowStatements: RowStatements = {
  ...constraintStatements,
  select,
  insert,

  find: (rows) => ({ ...findStatement(findWords, rows), opaqueValues: hasOpaque(rows.type.columns) }),

  scopes: (type, scope, keys) => ({
    text: `SELECT v.n - 1, ${scopeList(type, inScope(type, scope, 't', type.key.length))} FROM ${unnest(type.key.length)} JOIN ${type.table.sql} AS t ON ${[equal(type.key, fromUnnest), ...placeConditions(type, 't')].join(' AND ')}`,
    values: [...transposed(keys), ...scope],
  }),

  changedKey: (type) => ({
    text: cached(type, 'changed key', () => {
      const tests = type.key.map(
        (_, at) => `(SELECT atttypid || ' ' || atttypmod FROM pg_attribute
          WHERE attrelid = $1::oid AND attname = $${2 * at + 2}::name) IS DISTINCT FROM $${2 * at + 3}`,
      );
      return `SELECT 1 WHERE ${tests.join(' OR ')}`;
    }),
    values: [type.table.id, ...type.key.flatMap(({ name, typeCode }) => [name, typeCode])],
  }),

  // The function answers from the present catalogue, and the table from the snapshot. The subquery hides the list's
  // length from the planner, which would otherwise plan again for each read.
  rewritten: (tables) => [
    {
      text: 'SELECT 1 FROM pg_class WHERE oid = ANY ((SELECT $1::oid[])::oid[]) AND relfilenode <> pg_relation_filenode(oid)',
      values: [
        `{${tables
          .flatMap((table) => [table, ...table.partitions])
          .map(({ id }) => id)
          .join()}}`,
      ],
    },
  ],

  lookup: (type, columns, tuples) => ({
    text: `SELECT v.n - 1, ${readList('t', type.key).join(', ')} FROM ${unnest(columns.length)} JOIN ${type.table.sql} AS t ON ${[equal(columns, fromUnnest), ...lookupConditions(type, columns, 't')].join(' AND ')}`,
    values: transposed(tuples),
    opaqueValues: hasOpaque(columns),
  }),

  compare(columns, tuples) {
    const typed = (column: Column, index: number): string => column.sql.write(fromUnnest(index)) + column.sql.collate;
    const hashes = columns.map((column, index) =>
      hashable(column) ? `hash_array_extended(ARRAY[${typed(column, index)}], 0)` : '0',
    );
    return {
      text: `SELECT dense_rank() OVER (ORDER BY ${columns.map(typed).join(', ')}), ${hashes.join(', ')} FROM ${unnest(columns.length)} ORDER BY v.n`,
      values: transposed(tuples),
      opaqueValues: hasOpaque(columns),
    };
  },

  trial: (column, values) => ({
    text: `SELECT ${column.sql.trial(fromUnnest(0)).join(', ')} FROM ${unnest(1)} ORDER BY v.n`,
    values: [arrayText(values)],
    opaqueValues: true,
  }),

  convert: (column, text) => ({
    text: `SELECT ${column.sql.read(column.sql.write('$1::text'))}, ${column.sql.write('$1::text')}::${column.typeName} IS NULL`,
    values: [text],
    opaqueValues: true,
  }),

  update: (type, columns, rows, { computed = [], inOrder = false } = {}) =>
    write(type, `update ${shapeOf(columns, computed)}`, rows, inOrder, (source, table) => {
      const set = assignments(columns, computed, (at) => source(type.key.length + at)).map((pair) => pair.join(' = '));
      return `UPDATE ${type.table.sql} AS t SET ${set.join(', ')}${table ? ` FROM ${table}` : ''} WHERE ${byKey(type, source)}`;
    }),

  delete: (type, keys, { inOrder = false } = {}) =>
    write(type, 'delete', keys, inOrder, (source, table) => {
      return `DELETE FROM ${type.table.sql} AS t${table ? ` USING ${table}` : ''} WHERE ${byKey(type, source)}`;
    }),
};
