import { violations } from './database-rules.js';
import { contains, nodesOf, tablesOf } from './entities.js';

/** A request's data without the rows that have these tags. */
function without(data, tags) {
  if (Array.isArray(data)) return data.map((row) => without(row, tags)).filter(Boolean);
  if (typeof data !== 'object' || data === null) return data;
  if (tags.includes(data.tag)) return undefined;
  const entries = Object.entries(data).map(([name, value]) => [name, without(value, tags)]);
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined));
}

const tagsIn = (data) => [...JSON.stringify(data).matchAll(/"tag":(\d+)/g)].map(([, tag]) => Number(tag));

/** Ways to make a trial smaller. Each takes the smallest trial so far. */
function* cuts({ schema, before, edit }) {
  for (const part of ['held', 'types', 'also']) if (edit[part]) yield (trial) => void delete trial.edit[part];
  if (edit.changes.length > 1) for (const at of [1, 0]) yield (trial) => void trial.edit.changes.splice(at, 1);

  for (const { name, role } of schema.foreignKeys) {
    if (role === 'reference')
      yield (trial) => (trial.schema.foreignKeys.find((key) => key.name === name).declared = false);
  }
  for (const { name, table, subject } of schema.uniques) {
    const needs = (key) =>
      (key.declared && key.target === table && key.targetColumns[0] === subject[0]) ||
      (key.role === 'part' && key.columns[0] === subject[0]);
    yield ({ schema }) => {
      if (!schema.foreignKeys.some(needs)) schema.uniques = schema.uniques.filter((unique) => unique.name !== name);
    };
  }

  const nodes = nodesOf(schema, before);
  const modelled = schema.roots.flatMap(tablesOf);
  const groups = [
    ...Object.entries(before).flatMap(([table, rows]) =>
      modelled.includes(table) ? [] : rows.map(({ tag }) => [tag]),
    ),
    ...nodes.map(({ path }) => nodes.filter((node) => contains(path, node.path)).map(({ row }) => row.tag)),
    ...tagsIn(edit.changes).map((tag) => [tag]),
  ];
  for (const tags of groups) {
    yield (trial) => {
      for (const table in before) trial.before[table] = trial.before[table].filter(({ tag }) => !tags.includes(tag));
      trial.edit.changes = without(trial.edit.changes, tags);
    };
  }
}

function isSound({ schema, before, edit }) {
  const paths = nodesOf(schema, before).map(({ path }) => path);
  return (
    edit.changes.length > 0 &&
    edit.changes.every((change) => change.data || change.delete) &&
    [...edit.changes, edit.held, { path: edit.also }].every((named) => !named?.path || paths.includes(named.path)) &&
    violations(schema, before).length === 0
  );
}

/** Takes constraints, rows and parts of the request away from a trial for as long as it `stillFails`. */
export async function shrink(trial, stillFails) {
  let smallest = trial;
  for (const cut of cuts(trial)) {
    const smaller = structuredClone(smallest);
    cut(smaller);
    if (JSON.stringify(smaller) !== JSON.stringify(smallest) && isSound(smaller) && (await stillFails(smaller)))
      smallest = smaller;
  }
  return smallest;
}
