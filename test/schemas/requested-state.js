import { assign, byTag, nodesOf, rowsAt, unknownKey, valuesOf } from './entities.js';

/** Stands for a value that the service chooses, and that must not be null. */
export const SOME_VALUE = '(some value)';

/** Applies a request to a state by the rules of docs/api.md and docs/model.md. It knows no constraint. */
class Request {
  /** For each row that the request keeps or adds, by tag, the columns for which it gives a value. */
  kept = new Map();
  /** The tags of the rows above those that it names. */
  above = new Set();
  #moved = new Set();

  constructor(schema, before, user, tenant) {
    Object.assign(this, { schema, user, tenant, state: structuredClone(before) });
  }

  apply(changes) {
    const nodes = nodesOf(this.schema, this.state);
    for (const { type, path, data } of changes) {
      if (type) {
        const root = this.schema.roots.find(({ name }) => name === type);
        this.#insert(root, undefined, data);
        continue;
      }
      const node = nodes.find((node) => node.path === path);
      const changed = data
        ? this.#update(node.place, node.row, data)
        : this.#delete(node.place, node.row, node.parent?.row);
      for (let above = node.parent; above; above = above.parent) {
        this.#keep(above.row, []);
        this.above.add(above.row.tag);
        if (changed) this.#move(above.row);
      }
    }
    return this;
  }

  #insert(place, parent, data) {
    const { columns } = this.schema.tables[place.table];
    const row = Object.fromEntries(Object.keys(columns).map((column) => [column, null]));
    if (columns.id.filled) row.id = unknownKey(data.tag);
    if (columns.revision) Object.assign(row, { revision: SOME_VALUE, editor: this.user });
    if (columns.tenant) row.tenant = this.tenant;
    if (place.kind) row.kind = place.kind;
    if (parent && !place.up) assign(row, place.link.columns, valuesOf(parent, place.link.targetColumns));
    this.state[place.table].push(row);
    this.#moved.add(row);
    this.#update(place, row, data);
    if (place.up) assign(parent, place.link.columns, valuesOf(row, place.link.targetColumns));
    return true;
  }

  /** Like `#insert` and `#delete`, it returns whether anything at or below the row has changed. */
  #update(place, row, data) {
    const given = Object.keys(row).filter((column) => column in data);
    const changes = [given.some((column) => row[column] !== data[column])];
    assign(row, given, valuesOf(data, given));
    this.#keep(row, given);
    for (const child of place.children) {
      const old = rowsAt(this.state, child, row);
      const wanted = child.name in data ? [data[child.name] ?? []].flat() : old.map(({ tag }) => ({ tag }));
      for (const below of old) if (!byTag(wanted, below.tag)) changes.push(this.#delete(child, below, row));
      for (const next of wanted) {
        const below = byTag(old, next.tag);
        changes.push(below ? this.#update(child, below, next) : this.#insert(child, row, next));
      }
    }
    if (changes.includes(true)) this.#move(row);
    return changes.includes(true);
  }

  #delete(place, row, parent) {
    const { gone } = this.schema.tables[place.table].columns;
    if (gone) {
      row.gone = gone.type === 'flag' || SOME_VALUE;
      this.#move(row);
      return true;
    }
    for (const child of place.children)
      for (const below of rowsAt(this.state, child, row)) this.#delete(child, below, row);
    this.state[place.table] = this.state[place.table].filter((other) => other !== row);
    if (place.up) assign(parent, place.link.columns);
    return true;
  }

  #keep(row, given) {
    this.kept.set(row.tag, [...(this.kept.get(row.tag) ?? []), ...given]);
  }

  /** The maintained columns move once. */
  #move(row) {
    if ('revision' in row && !this.#moved.has(row))
      Object.assign(row, { revision: row.revision + 1, editor: this.user });
    this.#moved.add(row);
  }
}

/** `{state, kept, above}` as the request leaves them, before the database's own rules have had their say. */
export const requestedState = (schema, before, { changes, tenant }, user) =>
  new Request(schema, before, user, tenant).apply(changes);
