import type { Dialect } from '../../dialects/dialect.js';
import { advice, fault, type Finding } from '../../dialects/finding.js';
import { isIndexed, isUnique, qualifiedName } from '../../model/catalogue.js';
import { type Column, type EntityType, foreignKeyOf, names } from '../../model/entity-type.js';
import { orderOf } from '../../service/read/list-request.js';

/** Whether an index keeps these columns unique among the rows of the place. A filter is taken to be the place's own. */
function isUniqueHere({ table, where, softDelete }: EntityType, columns: Column[]): boolean {
  const within = names([...columns, ...where.keys()]);
  const filtered = table.indexes.map((index) => ({ ...index, partial: false }));
  return isUnique(where.size > 0 || softDelete ? { ...table, indexes: filtered } : table, within);
}

function isIndexedHere(type: EntityType, columns: Column[]): boolean {
  const filters = [...type.where.keys(), ...(type.softDelete ? [type.softDelete] : [])];
  const indexes = type.table.indexes.map((index) => ({
    ...index,
    columns: index.columns.filter(
      (name) => !filters.some((column) => column.name === name && !columns.includes(column)),
    ),
    partial: index.partial && !filters.some((column) => index.predicate?.includes(column.name)),
  }));
  const table = { ...type.table, indexes: indexes.filter((index) => index.columns.length > 0) };
  return isIndexed(table, names(columns));
}

/** Whether an index has its rows in the order of the last column, for given values of the others. */
function leadsIndex({ table, where, softDelete }: EntityType, columns: Column[]): boolean {
  const fixed = names([...columns.slice(0, -1), ...where.keys(), ...(softDelete ? [softDelete] : [])]);
  return table.indexes.some(
    (index) => index.columns.find((name) => !fixed.includes(String(name))) === columns.at(-1)?.name,
  );
}

/** The indexes that one place lacks. */
export function indexFindings(dialect: Dialect, type: EntityType): Finding[] {
  const { table } = type;
  const subject = (columns: Column[]): string => `${qualifiedName(table)} (${names(columns).join(', ')})`;
  const create = (columns: Column[], unique: boolean, descending: Column[] = []): string => {
    const name = dialect.quote(`${[table.name, ...names(columns)].join('_').slice(0, 50)}_${unique ? 'key' : 'index'}`);
    return `CREATE ${unique ? 'UNIQUE ' : ''}INDEX ${name} ON ${table.sql} (${columns.map((column) => column.sql.name + (descending.includes(column) ? ' DESC' : '')).join(', ')});`;
  };
  /** A unique index over the whole table would also restrict the rows that this place does not see. */
  const notUnique = (report: typeof fault, columns: Column[], problem: string): Finding =>
    type.where.size > 0 || type.softDelete
      ? advice(`${subject(columns)} ${problem} Add a unique index on the rows of ${type.id}.`)
      : report(`${subject(columns)} ${problem}`, create(columns, true));

  const findings: Finding[] = [];
  const foreignKey = foreignKeyOf(type);
  if (foreignKey.length > 0 && type.one && !isUniqueHere(type, foreignKey)) {
    findings.push(notUnique(fault, foreignKey, 'is the foreign key of a "one" child, but nothing stops a second row.'));
  } else if (foreignKey.length > 0 && !isIndexedHere(type, foreignKey)) {
    const problem = 'is a foreign key with no index, so each lock and read scans the table.';
    findings.push(fault(`${subject(foreignKey)} ${problem}`, create(foreignKey, false)));
  }
  if (!isUniqueHere(type, type.key)) {
    findings.push(
      notUnique(advice, type.key, 'is the "key", but nothing stops two equal rows, and neither could then be saved.'),
    );
  }
  for (const rule of type.unique.filter((columns) => !isIndexedHere(type, columns))) {
    const problem = 'has a unique rule but no index, so each check scans the table.';
    findings.push(fault(`${subject(rule)} ${problem}`, create(rule, false)));
  }
  const [first] = type.list?.sort ?? [];
  const leading = first ? [...new Set([...type.scope.keys(), first.column])] : [];
  if (first && !leadsIndex(type, leading)) {
    const terms = orderOf(type, []).filter(({ column }) => !type.scope.has(column));
    const columns = [...type.scope.keys(), ...terms.map(({ column }) => column)];
    const descending = terms.filter((term) => term.descending).map(({ column }) => column);
    const problem = "is the list's order but has no index, so each page sorts the whole table.";
    findings.push(advice(`${subject(leading)} ${problem}`, create(columns, false, descending)));
  }
  return findings;
}
