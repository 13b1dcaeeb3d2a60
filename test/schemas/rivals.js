import { Draft } from './draft.js';
import { assign, contains, nodesOf, rowsAt, valuesOf } from './entities.js';
import { insertRows, literal } from './sql.js';

/*
 * A rival is another application's transaction, `{kind, position, sql}`. It takes no lock beforehand and knows nothing
 * of the service. Its last statement returns a row if it has written what it meant to.
 */

/** More than any tag, so that a sum shows whether it was added. */
const STEP = 100_000;

const update = ({ place, row }, settings) =>
  `UPDATE ${place.table} SET ${settings} WHERE tag = ${row.tag} RETURNING tag`;
const setting = (columns, values) => columns.map((column, at) => `${column} = ${literal(values[at])}`).join(', ');

/** The insert of a new row for a place, whose required references are those of a row that is there. */
function newRow(draft, place, given) {
  const row = draft.addRow(place.table, { knownKeys: true }, { kind: place.kind, ...given });
  for (const key of draft.referencesOf(place.table)) if (!key.nullable) draft.point(key, row, []);
  return { row, sql: insertRows(draft.schema.tables[place.table], [row])[0] };
}

/** Each takes a draft, the node to write and all nodes. It returns SQL, or nothing if it does not apply there. */
const WRITES = {
  /** As an ORM writes: it moves the row's counter too. */
  adds: (_draft, node) =>
    update(node, `note = note + ${STEP}${'revision' in node.row ? ', revision = revision + 1' : ''}`),

  'adds to a hidden column': (_draft, node) => update(node, `secret = COALESCE(secret, 0) + ${STEP}`),

  'points at a new part'(draft, node) {
    const part = draft.random.pick(node.place.children.filter(({ up }) => up));
    if (!part) return undefined;
    const { row, sql } = newRow(draft, part, { tenant: node.row.tenant });
    return `${sql}; ${update(node, setting(part.link.columns, valuesOf(row, part.link.targetColumns)))}`;
  },

  'inserts a child'(draft, { place, row }) {
    const child = draft.random.pick(place.children.filter(({ one }) => !one));
    if (!child) return undefined;
    const given = { tenant: row.tenant };
    assign(given, child.link.columns, valuesOf(row, child.link.targetColumns));
    return `${newRow(draft, child, given).sql} RETURNING tag`;
  },

  'moves a row'({ random }, node, nodes) {
    const { place, parent } = node;
    if (!parent || place.one) return undefined;
    const others = nodes.filter((other) => other.place === parent.place && other !== parent);
    const next = random.pick(others.filter(({ row }) => row.tenant === parent.row.tenant));
    return next && update(node, setting(place.link.columns, valuesOf(next.row, place.link.targetColumns)));
  },

  deletes({ schema, state }, node) {
    const { place, row } = node;
    const { gone } = schema.tables[place.table].columns;
    if (gone) return update(node, `gone = ${literal(gone.type === 'flag' || '2002-01-01')}`);
    if (place.children.some((child) => rowsAt(state, child, row).length > 0)) return undefined;
    return `DELETE FROM ${place.table} WHERE tag = ${row.tag} RETURNING tag`;
  },
};

/** The nodes of the edit's root entities, by where they lie from its paths. */
export function positionsOf(schema, state, edit) {
  const paths = edit.changes.map(({ path }) => path);
  const nodes = nodesOf(schema, state);
  const roots = nodes.filter((node) => !node.parent && paths.some((path) => contains(node.path, path)));
  const positions = { within: [], above: [], beside: [] };
  for (const node of nodes.filter(({ path }) => roots.some((root) => contains(root.path, path)))) {
    if (paths.some((path) => contains(path, node.path))) positions.within.push(node);
    else positions[paths.some((path) => contains(node.path, path)) ? 'above' : 'beside'].push(node);
  }
  return { nodes, positions };
}

/** One rival of each kind for each position that has a row for it, and one for the row that the hook amends. */
export function generateRivals({ schema, before, edit }, random, tags) {
  const { nodes, positions } = positionsOf(schema, before, edit);
  const rivals = [];
  for (const [position, candidates] of Object.entries(positions)) {
    for (const [kind, write] of Object.entries(WRITES)) {
      const draft = new Draft(schema, before, random, tags);
      let sql;
      for (const node of random.shuffle(candidates)) sql ??= write(draft, node, nodes);
      if (sql) rivals.push({ kind, position, sql });
    }
    const amended = candidates.find(({ row }) => row.tag === edit.amended);
    if (amended)
      rivals.push({ kind: 'adds to the row that the hook amends', position, sql: WRITES.adds(undefined, amended) });
  }
  return rivals;
}
