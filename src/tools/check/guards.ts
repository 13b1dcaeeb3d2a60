import type { Database } from '../../database/database.js';
import { advice, fault, type Finding } from '../../dialects/finding.js';
import { type GuardedTable, guardedTables, guardsOfModel, type InstalledGuard } from '../../dialects/guard.js';
import { type Catalogue, qualifiedName, type TableName } from '../../model/catalogue.js';
import type { Model } from '../../model/entity-type.js';
import { unquote } from '../../model/names.js';

const INSTALL = 'Run "entity-lock guard install".';

const NAME = String.raw`"(?:[^"]|"")+"|\[(?:[^\]]|\]\])+\]`;
/** Finds the tables and columns in the source of any release's guard. It matches literals and other names to skip them. */
const REFERENCE = new RegExp(
  String.raw`\b(?:FROM|JOIN) (${NAME})\.(${NAME})|\b(?:OLD|NEW|parent|t\d+|[dikop])\.(${NAME})|'[^']*'|(?<!ARRAY|text)(?:${NAME})`,
  'g',
);

/** A table or column that the guard names and the database no longer has. */
async function missingName({ source, table }: InstalledGuard, catalogue: Catalogue): Promise<string | undefined> {
  if (source === undefined || !table) return undefined;
  const read = new Set(catalogue.tables.filter(({ id }) => id === table.id));
  const columns = new Set<string>();
  for (const [, schema, name, column] of source.matchAll(REFERENCE)) {
    if (column !== undefined) columns.add(unquote(column));
    if (schema === undefined || name === undefined) continue;
    const wanted = qualifiedName({ schema: unquote(schema), name: unquote(name) });
    const found = catalogue.tables.find((each) => qualifiedName(each) === wanted);
    if (!found) return `the table ${wanted}`;
    read.add(found);
  }
  for (const each of read) for (const { name } of (await catalogue.describe(each)).columns) columns.delete(name);
  const [column] = columns;
  return column === undefined ? undefined : `the column ${column}`;
}

async function brokenness(guard: InstalledGuard, catalogue: Catalogue): Promise<Finding | undefined> {
  const missing = await missingName(guard, catalogue);
  if (missing === undefined || !guard.table) return undefined;
  const problem = `The guard of ${qualifiedName(guard.table)} is stale: it reads ${missing}, which is gone, so writes fail or pass unguarded.`;
  return (guard.disabled ? advice : fault)(
    `${problem} Run "entity-lock guard install" with a model that fits, or "entity-lock guard remove".`,
  );
}

/** The guards that no longer fit the database. It needs no model, since the same change often breaks that too. */
export async function brokenGuards({ dialect, query }: Database, catalogue: Catalogue): Promise<Finding[]> {
  const findings: (Finding | undefined)[] = [];
  for (const guard of await dialect.guard.installed(query)) findings.push(await brokenness(guard, catalogue));
  return findings.filter((finding) => finding !== undefined);
}

/** Ignores line ends, which a client may change, and the space around a batch, which a server may keep. */
const sameText = (a: string, b: string): boolean =>
  a.replaceAll('\r\n', '\n').trim() === b.replaceAll('\r\n', '\n').trim();

/** Whether the model's guard is whole, up to date and working. A model with no guard at all gives no finding. */
export async function guardFindings(database: Database, model: Model, catalogue: Catalogue): Promise<Finding[]> {
  const { guard } = database.dialect;
  const installed = guardsOfModel(guard, await guard.installed(database.query), model);
  if (installed.length === 0) return [];
  const tables = guardedTables(model);
  const findings: Finding[] = [];
  const pairs: [InstalledGuard, GuardedTable][] = [];
  const outdated: TableName[] = [];
  const uncovered: TableName[] = tables
    .map(({ table }) => table)
    .filter(({ id }) => !installed.some(({ table }) => table?.id === id));
  for (const each of installed) {
    const guarded = tables.find(({ table }) => table.id === each.table?.id);
    if (guarded) pairs.push([each, guarded]);
    if (guarded && (each.source === undefined || sameText(each.source, guard.sourceOf(guarded)))) {
      const stores = [guarded.table, ...guarded.table.partitions];
      uncovered.push(...stores.filter(({ id }) => !each.covers.includes(id)));
    } else if (each.table) {
      const broken = await brokenness(each, catalogue);
      if (broken) findings.push(broken);
      else outdated.push(each.table);
      if (guarded && each.disabled) uncovered.push(each.table);
    }
  }
  const list = (names: TableName[]): string => names.map(qualifiedName).join(', ');
  if (uncovered.length > 0) {
    findings.push(advice(`The guard is missing, switched off or incomplete on ${list(uncovered)}. ${INSTALL}`));
  }
  if (outdated.length > 0) {
    findings.push(
      advice(`The guard of ${list(outdated)} was made by an earlier release or for another model. ${INSTALL}`),
    );
  }
  return [...findings, ...(await guard.obstacles(database.query, pairs))];
}
