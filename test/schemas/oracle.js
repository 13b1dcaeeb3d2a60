import { violations, withActions } from './database-rules.js';
import { hasNoOrder } from './dead-ends.js';
import { acts } from './generate-schema.js';
import {
  byTag,
  contains,
  dataOf,
  isUnknown,
  nodesOf,
  overlap,
  refersTo,
  same,
  tablesOf,
  valuesOf,
} from './entities.js';
import { requestedState, SOME_VALUE } from './requested-state.js';
import { rowsOfOthers, tenantAt } from './surroundings.js';

export const WRITER = 'writer';
export const HOLDER = 'holder';

const MAINTAINED = ['revision', 'editor'];

/** How a state differs from the one expected, but for the `ignored` columns. */
export function differences(expected, actual, ignored = []) {
  const made = new Map(Object.values(actual).flatMap((rows) => rows.map((row) => [`?${row.tag}`, row.id])));
  const fits = (wanted, value) =>
    wanted === SOME_VALUE ? value !== null : value === (isUnknown(wanted) ? made.get(wanted) : wanted);
  return Object.entries(expected).flatMap(([table, rows]) => [
    ...actual[table]
      .filter((row, at) => !byTag(rows, row.tag) || actual[table][at - 1]?.tag === row.tag)
      .map((row) => `${table} tag ${row.tag} should not be there`),
    ...rows.flatMap((wanted) => {
      const row = byTag(actual[table], wanted.tag);
      if (!row) return [`${table} tag ${wanted.tag} is missing`];
      return Object.keys(wanted)
        .filter((column) => !ignored.includes(column) && !fits(wanted[column], row[column]))
        .filter((column) => column !== 'gone' || wanted.gone || row.gone)
        .map((column) => `${table} tag ${row.tag} has ${column} ${row[column]}, not ${wanted[column]}`);
    }),
  ]);
}

/** Data in a fixed order, and without the mark of deletion, which no visible row has. */
function comparable(data) {
  if (Array.isArray(data)) return data.map(comparable).sort((one, other) => one.tag - other.tag);
  if (typeof data !== 'object' || data === null) return data;
  const names = Object.keys(data).filter((name) => name !== 'gone');
  return Object.fromEntries(names.sort().map((name) => [name, comparable(data[name])]));
}

/** The data of every entity at or below a path or a type. */
export const entitiesAt = (schema, state, path) =>
  nodesOf(schema, state)
    .filter((node) => contains(path, node.path))
    .map(({ path, place, row }) => ({ path, data: comparable(dataOf(state, place, row)) }));

const misread = (schema, state, entities) =>
  entities.find(({ path, data }) => !same(entitiesAt(schema, state, path)[0]?.data, comparable(data)));

/**
 * A request that leaves out a reference of a kept row has two readings: the column stays as it is, or the database's
 * action changes it. The service may save either, or refuse if either is invalid.
 */
function readingsOf({ schema, before, edit }) {
  const requested = requestedState(schema, before, edit, WRITER);
  const [strict, following] = [false, true].map((follow) => withActions(schema, before, requested, () => follow));
  if (!following.reached.some((row) => row.kept)) return [strict];
  return [strict, { ...following, ignored: MAINTAINED }];
}

/** One save can meet both readings: docs/saving.md lets through ON UPDATE CASCADE, and actions above the lock. */
function documentedReading({ schema, before, edit }) {
  const requested = requestedState(schema, before, edit, WRITER);
  const follows = (action, row) => action === 'CASCADE' || requested.above.has(row.tag);
  const reading = withActions(schema, before, requested, follows);
  return { ...reading, ignored: reading.reached.some((row) => row.kept) ? MAINTAINED : [] };
}

/** Under row security, whether the request sets off an action whose reach a policy may hide. */
function setsOffHiddenAction({ schema, before }, { state }) {
  const setsOff = ({ target, targetColumns, onDelete, onUpdate }) =>
    before[target].some((old) => {
      const now = byTag(state[target], old.tag);
      return now ? acts(onUpdate) && !same(valuesOf(old, targetColumns), valuesOf(now, targetColumns)) : acts(onDelete);
    });
  return Boolean(schema.rowSecurity) && schema.foreignKeys.some((key) => key.declared && setsOff(key));
}

/** Whether the request points a reference at a stored row that meets this condition. */
function pointsAt({ schema, before, edit }, condition) {
  const { state } = requestedState(schema, before, edit, WRITER);
  return schema.foreignKeys.some((key) => {
    const isNew = (row) =>
      !same(valuesOf(row, key.columns), valuesOf(byTag(before[key.table], row.tag) ?? {}, key.columns));
    const targets = before[key.target].filter((target) => condition(key.target, target));
    return (
      key.declared && state[key.table].some((row) => isNew(row) && targets.some((target) => refersTo(key, row, target)))
    );
  });
}

/** To its caller, another tenant's row does not exist, so a reference to one must be refused. */
function refersToOthers(trial) {
  const { schema, before, edit } = trial;
  const others = schema.tenants && rowsOfOthers(schema, before, edit.tenant);
  return Boolean(others) && pointsAt(trial, (table, row) => others[table].includes(row));
}

/** A row of the tenants' tables may hang under no root. It is not the caller's, so a reference to it may be refused. */
function refersToNobodys(trial) {
  const { schema, before } = trial;
  const owned = schema.tenants && rowsOfOthers(schema, before, 'nobody');
  const modelled = schema.roots.flatMap(tablesOf);
  return Boolean(owned) && pointsAt(trial, (table, row) => modelled.includes(table) && !owned[table].includes(row));
}

/** Whether a row above the lock refers, by this constraint, to a value that the request takes from its row. */
function objectsFromAbove({ schema, before, edit }, constraint) {
  const { state, above } = requestedState(schema, before, edit, WRITER);
  const key = schema.foreignKeys.find(({ name }) => name === constraint);
  const losesTarget = (row) =>
    before[key.target].some(
      (old) => refersTo(key, row, old) && !refersTo(key, row, byTag(state[key.target], old.tag) ?? {}),
    );
  return Boolean(key) && before[key.table].some((row) => above.has(row.tag) && losesTarget(row));
}

/** The rules between tenants. They come first, whatever else the request does. */
function judgeTenants({ schema, before, edit }, { after, status, body }) {
  const changed = differences(
    rowsOfOthers(schema, before, edit.tenant),
    rowsOfOthers(schema, before, edit.tenant, after),
  );
  if (changed.length > 0) return { fault: "changed another tenant's row", details: changed };

  const isForeign = (path) => path && tenantAt(schema, before, path) !== edit.tenant;
  if (edit.changes.some(({ path }) => isForeign(path))) {
    const unseen = status === 404 && differences(before, after).length === 0;
    return unseen ? { outcome: "refused: another tenant's entity" } : { fault: "showed another tenant's entity" };
  }
  const named = nodesOf(schema, before).find(
    ({ path }) => isForeign(path) && new RegExp(`${path}\\b`).test(JSON.stringify(body)),
  );
  return named && { fault: "named another tenant's entity" };
}

function judgeAcceptance(trial, { after, entities, next }) {
  const { schema, before, edit } = trial;
  const readings = [...readingsOf(trial), documentedReading(trial)];
  const reading = readings.find(({ state, ignored }) => differences(state, after, ignored).length === 0);
  if (!reading) return { fault: 'saved something else', details: differences(readings[0].state, after) };
  if (misread(schema, after, entities)) return { fault: 'replied with something else than it stored' };

  if (refersToOthers(trial)) return { fault: "referred to another tenant's row" };

  const changed = (path) => !same(entitiesAt(schema, before, path), entitiesAt(schema, after, path));
  if (edit.held && changed(edit.held.path)) return { fault: 'changed a held entity' };
  if (edit.types && schema.roots.some(({ name }) => !edit.types.includes(name) && changed(name)))
    return { fault: 'changed a type that the caller may not write' };

  if (edit.also && entitiesAt(schema, after, edit.also).length > 0) {
    if (next !== 200) return { fault: `answered ${next} to the next save under the lock` };
    if (changed(edit.also)) return { outcome: 'saved, with actions on another path of the lock' };
  }

  if (hasNoOrder(schema, before, reading.state, false)) return { outcome: 'saved, where no plain order exists' };
  if (reading.reached.length > 0) return { outcome: 'saved, with referential actions' };
  return { outcome: same(before, after) ? 'saved, with nothing to change' : 'saved' };
}

function judgeRefusal(trial, { after, status, body }) {
  const { schema, before, edit } = trial;
  const changes = differences(before, after);
  if (changes.length > 0) return { fault: 'refused, yet wrote', details: changes };
  const readings = readingsOf(trial);
  const reached = readings.flatMap((reading) => reading.reached);
  const invalid = readings.some(({ state }) => violations(schema, state).length > 0);

  if (status === 423) {
    const held = nodesOf(schema, before).filter(({ path }) => edit.held && overlap(edit.held.path, path));
    if (!body.holders?.some(({ user }) => user === HOLDER)) return { fault: 'did not name the holder' };
    if (held.some(({ row }) => byTag(reached, row.tag))) return { outcome: 'refused: held by another session' };
  } else if (status === 403) {
    const barred = schema.roots.filter(({ name }) => edit.types && !edit.types.includes(name)).flatMap(tablesOf);
    if (reached.some(({ table }) => barred.includes(table))) return { outcome: "refused: not the caller's type" };
    const others = Object.values(rowsOfOthers(schema, before, edit.tenant)).flat();
    if (reached.some(({ tag }) => byTag(others, tag))) return { outcome: "refused: reaches another tenant's row" };
    if (readings.some((reading) => setsOffHiddenAction(trial, reading)))
      return { outcome: 'refused: a policy may hide its reach' };
  } else if (body.code !== 'invalid' && body.code !== 'duplicate') return { fault: `answered ${status}` };

  if (invalid) return { outcome: 'refused: invalid end state' };
  if (status === 423 || status === 403) return { fault: `answered ${status} without a reason` };
  if (refersToOthers(trial)) return { outcome: "refused: refers to another tenant's row" };
  if (refersToNobodys(trial)) return { outcome: "refused: refers to no tenant's row" };
  if (readings.some(({ objecting }) => objecting.length > 0)) return { outcome: 'refused: a row outside objects' };
  // docs/saving.md states this limit: a save does not suspend such a reference.
  if (objectsFromAbove(trial, /\bfk_\d+/.exec(body.detail)?.[0]))
    return { outcome: 'refused: a row above the lock objects' };
  if (!readings.some(({ state }) => hasNoOrder(schema, before, state, true)))
    return { fault: 'refused a valid end state' };
  if (!/\b(fk|uq)_\d/.test(body.detail)) return { fault: 'named no constraint at a dead end' };
  return { outcome: 'refused: dead end' };
}

/**
 * Judges what the service did with an edit, from the states before and after it alone.
 * @returns `{outcome}`, or `{fault, details}`.
 */
export function judge(trial, result) {
  if (result.plainWrite === 'passed') return { fault: 'let plain SQL past the guard' };
  const betweenTenants = trial.schema.tenants && judgeTenants(trial, result);
  if (betweenTenants) return betweenTenants;
  if (result.fault) return result;
  if (misread(trial.schema, trial.before, result.read)) return { fault: 'read something else than is stored' };
  return result.status < 300 ? judgeAcceptance(trial, result) : judgeRefusal(trial, result);
}
