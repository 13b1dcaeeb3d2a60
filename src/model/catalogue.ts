import type { Codec } from './values/codec.js';

export interface TableName {
  schema: string;
  name: string;
}

export interface ListedTable extends TableName {
  id: string;
  /** The name finds this table without its schema. */
  unqualified: boolean;
  /** It lies outside the schema that the database URL names, so only a name with its schema means it. */
  needsSchema?: boolean;
  /** The tables that inherit from it, by their qualified names. Partitions are not among them. */
  heirs: string[];
}

/** Something that has a name like a table's, and cannot be one in a model. */
export interface OtherRelation extends TableName {
  unqualified: boolean;
  /** Completes "it is …": `a view`. */
  kind: string;
}

/** How a dialect spells a column in SQL. Everything in it is quoted already. */
export interface ColumnSql {
  name: string;
  /** The type, fit for a declaration or a cast. */
  type: string;
  /** ` COLLATE …` for a type that has a collation, else empty. */
  collate: string;
  /** The expression to select for a value of this column, whose text the codec decodes. */
  read(value: string): string;
  /** The expression that turns encoded text into a value of this column. It never cuts the value. */
  write(text: string): string;
  /** {@link write} for a value of the model's own. A partial index serves only statements that spell its value out. */
  constant(text: string): string;
  /**
   * Compares a value of this column by its type's own operator.
   * @param other Comes from {@link write}, {@link constant} or {@link operand}.
   */
  compare(value: string, operator: '=' | '<' | '<=' | '>' | '>=', other: string): string;
  /** A stored value as the other side of {@link compare}. */
  operand(value: string): string;
  /** The condition that the value as a whole is NULL, or that it is not. */
  nullTest(value: string, isNull: boolean): string;
  /** The database's present time as a value of this column; in UTC where it keeps no zone. */
  now: string;
  /** What the column would keep of this text, and what the text means. If the two differ, the value is refused. */
  trial(text: string): [kept: string, meant: string];
}

/** Why the service cannot work with a table or a column. */
export interface Obstacle {
  /** Follows its name: `is memory-optimized, so …`. */
  cause: string;
  /** The SQL that removes it, where a statement can. */
  remedy?: string;
}

export interface CatalogueColumn {
  name: string;
  typeName: string;
  /** The catalogue's own numbers for its type, length and scale. */
  typeCode: string;
  codec: Codec;
  sql: ColumnSql;
  nullable: boolean;
  /** An insert may leave it out. */
  hasDefault: boolean;
  /** False for computed, rowversion and strict identity columns, and for types that text cannot carry whole. */
  writable: boolean;
  /** The database can sort its values, and a value's text names it exactly. So it can be part of a path. */
  usableInKey: boolean;
  obstacle?: Obstacle;
}

export interface Index {
  name: string;
  /** Key columns in order; null stands for an expression. */
  columns: (string | null)[];
  unique: boolean;
  primary: boolean;
  partial: boolean;
  /** Each of {@link columns} as SQL over bare column names; for a computed column, its formula. */
  parts: string[];
  /** Which rows a partial index has, as SQL over bare column names. Null if the database does not say. */
  predicate: string | null;
  /** Two rows with a null in the same place count as equal. */
  nullsEqual: boolean;
  /** Its check can wait until the end of the transaction. */
  deferrable: boolean;
}

export type ReferentialAction = 'no action' | 'restrict' | 'cascade' | 'set null' | 'set default';

export interface ForeignKey {
  name: string;
  tableId: string;
  columns: string[];
  referencedTableId: string;
  referencedColumns: string[];
  onDelete: ReferentialAction;
  onUpdate: ReferentialAction;
  /** Its check can wait until the end of the transaction. Its actions, and `restrict`, cannot. */
  deferrable: boolean;
  /** False if it is declared but switched off. */
  enforced: boolean;
  /** Partitions of the table declare it, and the table itself does not. */
  onPartitions: boolean;
}

/** Policies that decide which of a table's rows the service's account gets. */
export interface RowSecurity {
  policies: string[];
  /** They may let it read a row that it cannot lock. */
  limitsLocks: boolean;
}

export interface Table extends TableName {
  id: string;
  /** Schema and name, quoted. */
  sql: string;
  columns: CatalogueColumn[];
  indexes: Index[];
  /** A trigger may fill in columns before the NOT NULL check. */
  fillsInserts: boolean;
  /** An insert may fire a trigger other than the guard. */
  hasTriggers: boolean;
  /** The columns of each constraint and unique index, by its name. */
  constraints: Map<string, string[]>;
  /** At every level, where each is a table of its own. */
  partitions: (TableName & { id: string; sql: string })[];
  rowSecurity: RowSecurity | undefined;
  obstacle?: Obstacle;
  /** A write to it, or a referential action of one, stamps rows with the time at which the transaction began. */
  stampsBegin?: boolean;
}

/** The database's description of itself. */
export interface Catalogue {
  tables: ListedTable[];
  others: OtherRelation[];
  foreignKeys: ForeignKey[];
  describe(table: ListedTable): Promise<Table>;
  /** Why the model's `context` cannot have a setting of this name, as the end of a sentence about it. */
  whyNotInContext(name: string): string | undefined;
}

export function qualifiedName({ schema, name }: TableName): string {
  return `${schema}.${name}`;
}

/** The primary key, or else the shortest unique index on columns that are never null. */
export function keyIndex(table: Table): Index | undefined {
  const usable = (name: string | null): boolean =>
    table.columns.some((column) => column.name === name && !column.nullable && column.usableInKey);
  return table.indexes
    .filter((index) => index.unique && !index.partial && index.columns.every(usable))
    .sort(
      (a, b) =>
        Number(b.primary) - Number(a.primary) || a.columns.length - b.columns.length || (a.name < b.name ? -1 : 1),
    )[0];
}

/** Whether the action writes to the rows that refer to a deleted or changed one. */
export function changesReferrers(action: ReferentialAction): boolean {
  return action !== 'no action' && action !== 'restrict';
}

const SQL_WORD = /'(?:[^']|'')*'|"(?:[^"]|"")+"|\[(?:[^\]]|\]\])+\]|[\p{L}_][\p{L}\p{N}_$]*/gu;

/** The columns that an expression from the catalogue reads, and any that share their name with a function in it. */
export function columnsIn(table: Pick<Table, 'columns'>, expression: string): CatalogueColumn[] {
  const words = new Set(expression.match(SQL_WORD));
  return table.columns.filter((column) => words.has(column.sql.name) || words.has(column.name));
}

/** Whether the index's filter excludes nothing but nulls. On SQL Server, that is how a unique index allows several. */
function leavesOutOnlyNulls(table: Table, { predicate, columns }: Index): boolean {
  if (predicate === null) return false;
  const tests = predicate.replace(SQL_WORD, (word) => (columnsIn(table, word).length > 0 ? 'column' : word));
  return (
    /^column IS NOT NULL(?: AND column IS NOT NULL)*$/i.test(tests.replace(/[()]/g, '')) &&
    columnsIn(table, predicate).every(({ name }) => columns.includes(name))
  );
}

function uniqueWithin(index: Index, columns: string[]): boolean {
  return index.unique && index.columns.every((name) => name !== null && columns.includes(name));
}

/** Whether at most one row can have given values in these columns. */
export function isUnique(table: Table, columns: string[]): boolean {
  return table.indexes.some(
    (index) => uniqueWithin(index, columns) && (!index.partial || leavesOutOnlyNulls(table, index)),
  );
}

/** Whether the rows with given values in these columns can be found without a scan. */
export function isIndexed(table: Table, columns: string[]): boolean {
  const leads = (index: Index): boolean =>
    columns.every((name) => index.columns.slice(0, columns.length).includes(name));
  return table.indexes.some((index) => !index.partial && (uniqueWithin(index, columns) || leads(index)));
}
