import { engine } from '../support/database.js';
import { contains, nodesOf, refersTo, tablesOf } from './entities.js';

export const TENANTS = ['north', 'south'];

/** Two schemas in a row get the same, so that each strategy meets each. */
const SURROUNDINGS = [
  {},
  { guard: true },
  { tenants: true },
  {},
  { tenants: true, rowSecurity: engine === 'postgres' },
  { tenants: true, guard: true },
];

/** Calls `visit` with each row at or below a root and that root's tenant, whether or not the row is deleted softly. */
function visitRows(schema, state, follows, visit) {
  function walk(place, row, tenant) {
    if (!follows(place, row)) return;
    visit(row, tenant);
    for (const child of place.children) {
      const linked = (below) => (child.up ? refersTo(child.link, row, below) : refersTo(child.link, below, row));
      for (const below of state[child.table].filter(linked)) walk(child, below, tenant);
    }
  }
  for (const root of schema.roots) for (const row of state[root.table]) walk(root, row, row.tenant);
}

/**
 * Gives the filled schema with this number its share of `guard`, `tenants` and `rowSecurity`. Tenants take a column in
 * each root's table, and under row security in each table of the model. The references between their rows stay.
 */
export function addSurroundings(schema, state, number) {
  Object.assign(schema, SURROUNDINGS[Math.floor(number / 2) % SURROUNDINGS.length]);
  if (!schema.tenants) return;
  for (const root of schema.roots) {
    for (const table of schema.rowSecurity ? tablesOf(root) : [root.table])
      schema.tables[table].columns.tenant = { type: 'text' };
    state[root.table].forEach((row, at) => (row.tenant = TENANTS[at % TENANTS.length]));
  }
  if (schema.rowSecurity)
    visitRows(
      schema,
      state,
      () => true,
      (row, tenant) => (row.tenant = tenant),
    );
}

export const tenantAt = (schema, state, path) =>
  nodesOf(schema, state).find((node) => !node.parent && contains(node.path, path))?.row.tenant;

/** A row outside `where` still belongs to the row that its foreign key names. A polymorphic link may mean another table. */
const belongs = ({ link, kind }, row) => !link || link.declared || row.kind === kind;

/** The rows that belonged to other tenants in `before`, as they are in `state`. */
export function rowsOfOthers(schema, before, own, state = before) {
  const tags = new Set();
  const note = ({ tag }, tenant) => tenant !== own && tags.add(tag);
  if (schema.rowSecurity) for (const row of Object.values(before).flat()) note(row, row.tenant ?? own);
  else visitRows(schema, before, belongs, note);
  return Object.fromEntries(
    Object.entries(state).map(([table, rows]) => [table, rows.filter(({ tag }) => tags.has(tag))]),
  );
}
