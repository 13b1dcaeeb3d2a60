/* Reads entities out of a state, as the documentation of the model defines them. */

export const valuesOf = (row, columns) => columns.map((column) => row[column]);
export const same = (one, other) => JSON.stringify(one) === JSON.stringify(other);
export const assign = (row, columns, values) => columns.forEach((column, at) => (row[column] = values?.[at] ?? null));
export const byTag = (rows, tag) => rows.find((row) => row.tag === tag);

/** Stands for a key that the database or the service has yet to make. */
export const unknownKey = (tag) => `?${tag}`;
export const isUnknown = (value) => typeof value === 'string' && value.startsWith('?');

export const refersTo = (key, row, target) =>
  key.columns.every((column, at) => row[column] !== null && row[column] === target[key.targetColumns[at]]);

/** The rows that exist for the service in a place, below a parent's row unless the place is a root. */
export function rowsAt(state, place, parent) {
  const linked = (row) => (place.up ? refersTo(place.link, parent, row) : refersTo(place.link, row, parent));
  return state[place.table].filter((row) => !row.gone && row.kind === place.kind && (!parent || linked(row)));
}

/** Every row that has a path, as `{path, place, row, parent}`, parents first. */
export function nodesOf(schema, state) {
  const below = (place, parent) =>
    rowsAt(state, place, parent?.row).flatMap((row) => {
      const key = place.one ? '' : `/${valuesOf(row, schema.tables[place.table].key)}`;
      const node = { path: `${parent ? `${parent.path}/` : ''}${place.name}${key}`, place, row, parent };
      return [node, ...place.children.flatMap((child) => below(child, node))];
    });
  return schema.roots.flatMap((root) => below(root));
}

export const contains = (outer, inner) => `${inner}/`.startsWith(`${outer}/`);
export const overlap = (one, other) => contains(one, other) || contains(other, one);
export const tablesOf = (place) => [place.table, ...place.children.flatMap(tablesOf)];

/** An entity's data as a reply has it, but with collections in the order of their tags. */
export function dataOf(state, place, row) {
  const data = { ...row };
  delete data.secret;
  delete data.tenant;
  for (const child of place.children) {
    const rows = rowsAt(state, child, row).map((below) => dataOf(state, child, below));
    data[child.name] = child.one ? (rows[0] ?? null) : rows;
  }
  return data;
}
