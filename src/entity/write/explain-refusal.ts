import { EntityLockError, invalid, pointerTo } from '../../api/error.js';
import { clauseOf } from '../../api/setup-error.js';
import { type DatabaseError, failedWith, type FailureKind } from '../../database/database-error.js';
import { columnsIn } from '../../model/catalogue.js';
import { type Column, type EntityType, foreignKeyOf, names } from '../../model/entity-type.js';
import { itemAt } from '../../support/lists.js';
import { aboutDeadEnds, type Plan } from '../plan/order-writes.js';
import { affects, type RowWrite } from '../plan/row-write.js';
import type { Write } from '../plan/schedule.js';
import { plannedValue, sourceOf } from '../planned-value.js';
import type { Row } from '../row.js';
import { TryAgain } from '../try-again.js';
import type { Work } from '../work.js';
import { constraintSentence } from './constraint-sentence.js';
import { Writer } from './writer.js';

/** Takes back the failed writes and readies the transaction for new ones. */
export type Rewind = () => Promise<void>;

/** Whether the service gives the column its value, so that the request has no say in it. */
export function isFilledIn(type: EntityType, column: Column): boolean {
  const { where, scope, maintained, softDelete } = type;
  const filled = [...foreignKeyOf(type), ...where.keys(), ...scope.keys(), ...maintained.keys(), softDelete];
  return filled.some((own) => own?.name === column.name);
}

/** The pointers to those of a row's columns that the request can mend, or else to the row. */
export function pointersTo(row: Row, columns: Column[]): string[] {
  const given = columns.filter((column) => !isFilledIn(row.type, column));
  const changed = given.filter(({ name }) => !row.cells || names([...(row.changes?.keys() ?? [])]).includes(name));
  return changed.length > 0 ? changed.map(({ name }) => pointerTo(row.nearestPointer, name)) : [row.nearestPointer];
}

/** @param row The row that came second, if that is known. */
export function duplicate(type: EntityType, columns: Column[], row: Row | undefined, more = ''): EntityLockError {
  const what = columns.length > 0 ? names(columns).join(', ') : 'unique value';
  const detail = 'is already in use';
  return new EntityLockError('duplicate', `Another row of ${type.name} has the same ${what}.${more}`, {
    columns: names(columns),
    ...(row && { errors: pointersTo(row, columns).map((pointer) => ({ pointer, detail, reason: 'duplicate' })) }),
  });
}

/** The visible columns of the constraint or index that an error names, also those inside an index's expressions. */
function columnsNamed(error: DatabaseError, { table, columnsByName }: EntityType): Column[] {
  const index = table.indexes.find(({ name }) => error.names.includes(name));
  const named = index
    ? [...new Set(index.parts.flatMap((part) => names(columnsIn(table, part))))]
    : error.names.map((name) => table.constraints.get(name)).find((columns) => columns !== undefined);
  return (named ?? error.names).flatMap((name) => columnsByName.get(name) ?? []);
}

async function isRefused(rewind: Rewind, kind: FailureKind, attempt: () => Promise<unknown>): Promise<boolean> {
  await rewind();
  try {
    await attempt();
    return false;
  } catch (error) {
    // A row that is wrong in another way is not the one that this refusal is about.
    if (failedWith(error, 'invalid', 'duplicate')) return error.kind === kind;
    throw error;
  }
}

/** A statement fails as a whole. Halving its rows finds the first that the database refuses. */
async function findRow(work: Work, rewind: Rewind, kind: FailureKind, plan: Plan, refused: Write): Promise<RowWrite> {
  const before = plan.writes.slice(0, plan.writes.indexOf(refused));
  let [passing, failing] = [0, refused.rows.length];
  while (failing - passing > 1) {
    const middle = (passing + failing) >> 1;
    const writes = [...before, { ...refused, rows: refused.rows.slice(0, middle) }];
    const fails = await isRefused(rewind, kind, () => Writer.rehearse(work, { ...plan, writes }));
    if (fails) failing = middle;
    else passing = middle;
  }
  return itemAt(refused.rows, failing - 1);
}

/** An error of a type or a domain names no column, so each value is converted on its own. */
async function findColumn({ transaction, statements }: Work, rewind: Rewind, row: Row): Promise<Column | undefined> {
  for (const [column, text] of row.changes ?? []) {
    if (text === null) continue;
    if (await isRefused(rewind, 'invalid', () => transaction.execute(statements.convert(column, text)))) return column;
  }
  return undefined;
}

/** A deferred check fails after all the writes. The row at fault is known only if just one of them concerns it. */
function onlySuspect({ writes }: Plan, { table }: EntityType, columns: Column[]): RowWrite | undefined {
  const suspects = writes
    .flatMap(({ type, action, rows }) => (type.table === table && action !== 'delete' ? rows : []))
    .filter((write) => affects(write, names(columns)));
  return new Set(suspects.map(({ row }) => row)).size === 1 ? suspects[0] : undefined;
}

/**
 * Turns the database's refusal of a save into a reply that points at the value. What it tries on the way is never
 * committed.
 * @param refused The failed write; undefined if a check before or after the writes failed.
 */
export async function explainRefusal(
  work: Work,
  rewind: Rewind,
  error: DatabaseError,
  plan: Plan,
  refused: Write | undefined,
): Promise<EntityLockError> {
  const { writes, deadEnds } = plan;
  const named = refused ?? writes.find(({ type }) => error.names.some((name) => type.table.constraints.has(name)));
  const columns = named ? columnsNamed(error, named.type) : [];
  const guilty = refused
    ? await findRow(work, rewind, error.kind, plan, refused)
    : named && onlySuspect(plan, named.type, columns);
  const row = guilty?.row;
  // In a dead end, a row can be inserted before the generated key that its link needs, and is then refused for the null.
  const lacksKey =
    error.kind === 'invalid' &&
    columns.some((column) => row && sourceOf(row, column) && plannedValue(row, column) === undefined);
  const circle = lacksKey || deadEnds.some((name) => error.names.includes(name)) ? aboutDeadEnds(plan) : '';
  if (error.kind === 'duplicate') {
    if (!named) throw error;
    if (columns.some((column) => column.codec.kind === 'text' && guilty?.interim?.get(column)))
      throw new TryAgain('Another row has taken the text that a swap was to go through.');
    const constraint = error.names.find((name) => named.type.table.constraints.has(name));
    const more = circle || (constraint ? ` The constraint ${constraint} forbids that.` : '');
    // A dead end is no single row's fault.
    return duplicate(named.type, columns, circle ? undefined : row, more);
  }

  const unnamed = row && refused?.action !== 'delete' && columns.length === 0 && (await findColumn(work, rewind, row));
  const first = (named ?? writes[0])?.rows[0]?.row;
  const pointers = row
    ? pointersTo(row, unnamed ? [unnamed] : columns)
    : [(first?.parent ?? first)?.nearestPointer ?? ''];
  if (circle) return invalid(pointers.map((pointer) => ({ pointer, detail: `${clauseOf(error)}.${circle}` })));
  const sentence = guilty && constraintSentence(error, guilty);
  const isMissing = row && columns.length === 1 && columns.every((column) => row.value(column) == null);
  const reason = unnamed ? 'bad-value' : isMissing ? 'required' : 'refused';
  return invalid(pointers.map((pointer) => ({ pointer, detail: error.message, reason, ...sentence })));
}
