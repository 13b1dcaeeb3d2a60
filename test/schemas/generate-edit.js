import { Draft } from './draft.js';
import {
  assign,
  byTag,
  contains,
  dataOf,
  isUnknown,
  nodesOf,
  overlap,
  refersTo,
  rowsAt,
  same,
  valuesOf,
} from './entities.js';
import { mutations } from './mutations.js';
import { tenantAt, TENANTS } from './surroundings.js';

/*
 * An edit is `{changes, via, held, types, tenant, also}`. A change is `{path, data}`, `{path, delete}` or
 * `{type, data}`, which creates. `via` is `lock` or `if-match`, `held` is another session's lock, `types` limits the
 * caller, `tenant` is the caller's, and `also` is one more path of the lock, which the save leaves alone.
 */

/** The nodes of the draft at and below the rows with these tags. */
function writable(draft, tags) {
  const nodes = nodesOf(draft.schema, draft.state);
  const tops = nodes.filter(({ row }) => tags.includes(row.tag));
  return nodes
    .filter(({ path }) => tops.some((top) => contains(top.path, path)))
    .map((node) => Object.assign(node, { top: tops.includes(node) }));
}

function mutate(draft, tags) {
  const { random } = draft;
  for (let wanted = 1 + random.below(4), tries = 0; wanted > 0 && tries < 30; tries++) {
    const nodes = writable(draft, tags);
    if (nodes.length > 0 && random.pick(Object.values(mutations))(draft, random.pick(nodes), nodes)) wanted--;
  }
}

/** Gives new rows their references, and mends most of those that the edit has left dangling. */
function mendReferences(draft, tags) {
  const { random, before, state } = draft;
  const nodes = writable(draft, tags);
  const near = nodes.map(({ row }) => row);
  const careless = random.chance(15);
  for (const { place, row } of nodes) {
    const isNew = !byTag(before[place.table], row.tag);
    for (const key of draft.referencesOf(place.table)) {
      const unset = row[key.columns[0]] === null;
      if (unset && isNew) draft.point(key, row, near);
      if (unset || careless) continue;
      const old = before[key.target].find((target) => refersTo(key, row, target));
      const followed = old && byTag(state[key.target], old.tag);
      if (followed && !isNew && random.chance(80)) assign(row, key.columns, valuesOf(followed, key.targetColumns));
      if (!state[key.target].some((target) => refersTo(key, row, target))) draft.point(key, row, near);
    }
  }
}

/** What a client sends for a row. If `sparse`, it leaves out what has not changed. */
function requestData(draft, place, row, sparse) {
  const { key } = draft.schema.tables[place.table];
  const old = byTag(draft.before[place.table], row.tag);
  const parts = place.children.filter((child) => child.up).flatMap((child) => child.link.columns);
  const filledIn = ['revision', 'editor', 'kind', ...(place.link && !place.up ? place.link.columns : [])];
  const data = {};
  for (const [column, value] of Object.entries(row)) {
    if (['secret', 'tenant', 'gone', ...parts].includes(column) || isUnknown(value)) continue;
    const needed =
      column === 'tag' || (old ? key.includes(column) || value !== old[column] : !filledIn.includes(column));
    if (needed || (old && !sparse)) data[column] = value;
  }
  for (const child of place.children) {
    const view = (state, parent) => rowsAt(state, child, parent).map((below) => dataOf(state, child, below));
    if (sparse && same(view(draft.state, row), old ? view(draft.before, old) : [])) continue;
    const rows = rowsAt(draft.state, child, row).map((below) => requestData(draft, child, below, sparse));
    data[child.name] = child.one ? (rows[0] ?? null) : draft.random.shuffle(rows);
  }
  return data;
}

function generateChanges(draft) {
  const { random, schema } = draft;
  const sparse = random.chance(50);
  const root = random.chance(85) ? schema.roots[0] : random.pick(schema.roots);
  const nodes = nodesOf(schema, draft.state).filter(({ path }) => contains(root.name, path));
  const roots = nodes.filter((node) => !node.parent);
  if (roots.length === 0 || random.chance(roots.length < 3 ? 35 : 8)) {
    const row = draft.addEntity(root);
    mendReferences(draft, [row.tag]);
    return [{ type: root.name, data: requestData(draft, root, row, sparse) }];
  }

  const pick = () => random.pick(random.chance(70) ? roots : nodes);
  const targets = [pick(), pick()];
  if (overlap(targets[0].path, targets[1].path) || random.chance(70)) targets.pop();
  const deleted = targets.filter(() => random.chance(18));
  for (const { place, row, parent } of deleted) draft.removeEntity(place, row, parent?.row);
  const tags = targets.map(({ row }) => row.tag);
  mutate(draft, tags);
  mendReferences(draft, tags);
  return targets.map((target) => {
    const { path, place, row } = target;
    return deleted.includes(target) ? { path, delete: true } : { path, data: requestData(draft, place, row, sparse) };
  });
}

/** A path beside the changes, most often of something that refers to a row that they write. */
function pathBeside({ schema, before, random }, changes) {
  const paths = changes.flatMap(({ path }) => path ?? []);
  const nodes = nodesOf(schema, before);
  const written = nodes.filter((node) => paths.some((path) => contains(path, node.path)));
  const free = (node) => !paths.some((path) => overlap(path, node.path));
  const refers = ({ place, row }) =>
    schema.foreignKeys.some(
      (key) =>
        key.table === place.table &&
        written.some((target) => key.target === target.place.table && refersTo(key, row, target.row)),
    );
  const near = nodes.filter(free).filter(refers);
  let node = random.pick(near.length > 0 && random.chance(85) ? near : nodes.filter(free));
  while (node?.parent && free(node.parent) && random.chance(60)) node = node.parent;
  return node?.path;
}

function generateHeld(draft, changes) {
  const path = pathBeside(draft, changes);
  const tenant = tenantAt(draft.schema, draft.before, path);
  return path && { path, tenant, mode: draft.random.chance(20) ? 'shared' : 'exclusive' };
}

/** Mostly the tenant whose entity the first change names. */
function generateTenant({ schema, before, random }, [{ path }]) {
  if (!schema.tenants) return undefined;
  return path && random.chance(90) ? tenantAt(schema, before, path) : random.pick(TENANTS);
}

function generateAlso(draft, { changes, via, held, types, tenant }) {
  if (via !== 'lock' || types || draft.random.chance(60)) return undefined;
  const path = pathBeside(draft, changes);
  const free = path && !(held && overlap(held.path, path));
  return free && tenantAt(draft.schema, draft.before, path) === tenant ? path : undefined;
}

export function generateEdit(schema, state, random, tags) {
  const draft = new Draft(schema, state, random, tags);
  const changes = generateChanges(draft);
  const [{ type, path }] = changes;
  const edit = {
    changes,
    via: changes.length > 1 || (path && random.chance(50)) ? 'lock' : 'if-match',
    held: random.chance(40) ? generateHeld(draft, changes) : undefined,
    types: random.chance(25) ? [type ?? path.split('/')[0]] : undefined,
    tenant: generateTenant(draft, changes),
  };
  return { ...edit, also: generateAlso(draft, edit) };
}
