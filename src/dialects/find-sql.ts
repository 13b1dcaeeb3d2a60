// The statement behind lists and look-ups, apart from the few words in which the engines differ.
import type { CatalogueColumn } from '../model/catalogue.js';
import { type Column, type EntityType, lineage, type SortTerm } from '../model/entity-type.js';
import { itemAt } from '../support/lists.js';
import type { Statement } from '../database/statement.js';
import {
  aliasOf,
  collateAs,
  columnOf,
  joinedTables,
  lineageConditions,
  readList,
  scopeConditions,
} from './path-sql.js';

const OPERATORS = { lt: '<', lte: '<=', gt: '>', gte: '>=' } as const;

/** A condition on one column. Values are encoded text, apart from that of `contains`. */
export type Test =
  | { column: Column; is: 'eq' | 'ne' | 'contains' | keyof typeof OPERATORS; value: string }
  | { column: Column; is: 'one of'; values: string[] }
  /** Null, before `from`, or from `until` on. A bound that is undefined lets no value pass. */
  | { column: Column; is: 'outside'; from: string | undefined; until: string | undefined }
  | { column: Column; is: 'null' | 'not null' };

/** Which rows of one place are meant. */
export interface Selection {
  type: EntityType;
  /** The values that the root's `scope` columns must have. Empty for any. */
  scope: string[];
  tests: Test[];
}

/** The rows that a reference points at, for a search in their labels. */
export interface Labels extends Selection {
  columns: Column[];
  /** Each referring column, with the column of these rows that it equals. */
  pairs: [own: Column, referenced: Column][];
}

export interface Find extends Selection {
  columns: Column[];
  /** Each text must be part of one of the columns or labels, whatever its letter case and accents. */
  search: { columns: Column[]; labels?: Labels[]; texts: string[] };
  /** Nulls come last. */
  order: SortTerm[];
  limit: number;
  /**
   * Each row gets one more cell: the bytes of the {@link isWide} columns in it and in the rows before it. Where that is
   * above this number, those columns are NULL, so that the server never sends them.
   */
  maxBytes?: number;
}

export interface FindWords {
  parameter(position: number): string;
  equals(alias: string, column: CatalogueColumn, parameter: string): string;
  oneOf(value: string, column: CatalogueColumn, others: string[]): string;
  /** What {@link contains} takes as its parameter. */
  pattern(text: string): string;
  contains(value: string, parameter: string, text: string): string;
  /** About how many bytes a selected value has as text, as a `bigint`. */
  size(value: string, column: CatalogueColumn): string;
  /** An item of ORDER BY that puts nulls last. */
  nullsLast(value: string, direction: string): string;
  /** Further conditions. */
  checks(columns: Column[], alias: string): string[];
  select(columns: string, rest: string, limit: string): string;
}

const KINDS_OF_ANY_LENGTH = ['text', 'binary', 'decimal', 'json', 'array', 'other'];
const NARROW_LENGTH = 255;

/** Whether a column's values can be long. A key's cannot, since they must fit into an index. */
export function isWide({ key }: EntityType, column: Column): boolean {
  const declared = /\((\d+)(?:, ?-?\d+)?\)$/.exec(column.typeName)?.[1];
  return (
    KINDS_OF_ANY_LENGTH.includes(column.codec.kind) && !(Number(declared) <= NARROW_LENGTH) && !key.includes(column)
  );
}

/** Gives the condition that a value contains one text. */
type Contains = (value: string) => string;

/** Builds the conditions of one statement, and collects their parameters. */
class Conditions {
  readonly values: string[] = [];

  constructor(private readonly words: FindWords) {}

  parameter(value: string): string {
    return this.words.parameter(this.values.push(value));
  }

  of({ type, scope, tests }: Selection): string[] {
    const root = itemAt(lineage(type), 0);
    const inScope = (column: CatalogueColumn, at: number): string =>
      this.words.equals(aliasOf(root), column, this.parameter(itemAt(scope, at)));
    return [
      ...scopeConditions(root, scope, inScope),
      ...tests.map((test) => this.test(aliasOf(type), test)),
      ...lineageConditions(type),
    ];
  }

  search(type: EntityType, { columns, labels = [], texts }: Find['search']): string[] {
    // PostgreSQL refuses a parameter that the statement does not use.
    if (texts.length === 0) return [];
    if (columns.length + labels.length === 0) return ['1 = 0'];
    const inLabels = labels.map((each) => this.inLabels(type, each));
    return texts.map((text) => {
      const contains = this.containing(text);
      return `(${[...readList(aliasOf(type), columns).map(contains), ...inLabels.map((has) => has(contains))].join(' OR ')})`;
    });
  }

  private containing(text: string): Contains {
    const pattern = this.parameter(this.words.pattern(text));
    return (value) => this.words.contains(value, pattern, text);
  }

  /** The targets are a derived table, because their aliases would hide the alias of the referring row. */
  private inLabels(referring: EntityType, labels: Labels): (contains: Contains) => string {
    const { type, columns, pairs } = labels;
    const conditions = this.of(labels);
    const keys = pairs.map(([, referenced], at) => `${columnOf(aliasOf(type), referenced)} AS k${at}`);
    const linked = pairs.map(([own, referenced], at) => {
      const key = referenced.sql.operand(`r.k${at}`) + collateAs(referenced, own);
      return referenced.sql.compare(columnOf(aliasOf(referring), own), '=', key);
    });
    return (contains) => {
      const where = [...conditions, `(${readList(aliasOf(type), columns).map(contains).join(' OR ')})`].join(' AND ');
      const targets = `SELECT ${keys.join(', ')} FROM ${joinedTables(type)} WHERE ${where}`;
      return `EXISTS (SELECT 1 FROM (${targets}) AS r WHERE ${linked.join(' AND ')})`;
    };
  }

  private test(alias: string, test: Test): string {
    const { words } = this;
    const { column } = test;
    const own = columnOf(alias, column);
    const given = (value: string): string => column.sql.write(this.parameter(value));
    switch (test.is) {
      case 'null':
      case 'not null':
        return column.sql.nullTest(own, test.is === 'null');
      case 'eq':
        return words.equals(alias, column, this.parameter(test.value));
      case 'ne':
        return `(${column.sql.nullTest(own, true)} OR NOT (${words.equals(alias, column, this.parameter(test.value))}))`;
      case 'one of':
        return words.oneOf(own, column, test.values.map(given));
      case 'contains':
        return this.containing(test.value)(column.sql.read(own));
      case 'outside': {
        const { from, until } = test;
        const ways = [
          column.sql.nullTest(own, true),
          from && column.sql.compare(own, '<', given(from)),
          until && column.sql.compare(own, '>=', given(until)),
        ];
        return `(${ways.filter(Boolean).join(' OR ')})`;
      }
      default:
        return column.sql.compare(own, OPERATORS[test.is], given(test.value));
    }
  }
}

function orderBy(words: FindWords, { order, tests }: Find, valueOf: (column: Column, at: number) => string): string {
  // No index has nulls last in both directions, so that is asked for only where a null can turn up.
  const mayBeNull = (column: Column): boolean =>
    column.nullable && !tests.some((test) => test.column === column && test.is !== 'ne' && test.is !== 'outside');
  const items = order.map(({ column, descending }, at) => {
    const [value, direction] = [valueOf(column, at), descending ? ' DESC' : ''];
    return mayBeNull(column) ? words.nullsLast(value, direction) : value + direction;
  });
  return `ORDER BY ${items.join(', ')}`;
}

/** Adds up the sizes outside the statement that finds the rows, so that only those rows are measured. */
function withinBytes(words: FindWords, find: Find, select: (columns: string[]) => string, maxBytes: string): string {
  const { type, columns, order } = find;
  const alias = aliasOf(type);
  const found = select([
    ...readList(alias, columns).map((value, at) => `${value} AS c${at}`),
    ...order.map(({ column }, at) => `${columnOf(alias, column)} AS o${at}`),
  ]);
  const sizes = columns.flatMap((column, at) =>
    isWide(type, column) ? `COALESCE(${words.size(`c${at}`, column)}, 0)` : [],
  );
  const sorted = orderBy(words, find, (_, at) => `o${at}`);
  const total = `SUM(${sizes.join(' + ')}) OVER (${sorted} ROWS UNBOUNDED PRECEDING)`;
  const cells = columns.map((column, at) =>
    isWide(type, column) ? `CASE WHEN total <= CAST(${maxBytes} AS bigint) THEN c${at} END` : `c${at}`,
  );
  return `SELECT ${cells.join(', ')}, total FROM (SELECT f.*, ${total} AS total FROM (${found}) AS f) AS m ${sorted}`;
}

export function findStatement(words: FindWords, find: Find): Statement {
  const { type, columns, search, limit, maxBytes } = find;
  const alias = aliasOf(type);
  const conditions = new Conditions(words);
  const all = [...conditions.of(find), ...conditions.search(type, search), ...words.checks(columns, alias)];
  const where = all.length > 0 ? ` WHERE ${all.join(' AND ')}` : '';
  const rest = `FROM ${joinedTables(type)}${where} ${orderBy(words, find, (column) => columnOf(alias, column))}`;
  const select = (list: string[]): string => words.select(list.join(', '), rest, conditions.parameter(String(limit)));
  const text =
    maxBytes === undefined
      ? select(readList(alias, columns))
      : withinBytes(words, find, select, conditions.parameter(String(maxBytes)));
  // Callers choose the shape, and the best plan depends on the values.
  return { text, values: conditions.values, replan: true };
}
