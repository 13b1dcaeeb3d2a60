import { EntityLockError, invalid, pointerTo } from '../../api/error.js';
import { clauseOf } from '../../api/setup-error.js';
import { type DatabaseError, failedWith } from '../../database/database-error.js';
import { type Column, type EntityType, names } from '../../model/entity-type.js';
import { aboutDeadEnds, type Plan } from '../plan/order-writes.js';
import type { Write } from '../plan/schedule.js';
import type { Row } from '../row.js';
import type { Work } from '../work.js';
import { constraintSentence } from './constraint-sentence.js';
import { Writer } from './writer.js';

/** Takes back the failed writes and readies the transaction for new ones. */
export type Rewind = () => Promise<void>;

export function duplicate(type: EntityType, columns: string[], more = ''): EntityLockError {
  const what = columns.length > 0 ? columns.join(', ') : 'unique value';
  return new EntityLockError('duplicate', `Another row of ${type.name} has the same ${what}.${more}`, { columns });
}

function columnsNamed(error: DatabaseError, type: EntityType): Column[] {
  const named = error.names.map((name) => type.table.constraints.get(name)).find((columns) => columns !== undefined);
  return (named ?? error.names).flatMap((name) => type.columnsByName.get(name) ?? []);
}

async function isRefused(rewind: Rewind, attempt: () => Promise<unknown>): Promise<boolean> {
  await rewind();
  try {
    await attempt();
    return false;
  } catch (error) {
    if (failedWith(error, 'invalid')) return true;
    throw error;
  }
}

/** A statement fails as a whole. Halving its rows finds the first that the database refuses. */
async function findRow(work: Work, rewind: Rewind, plan: Plan, refused: Write): Promise<Row | undefined> {
  const before = plan.writes.slice(0, plan.writes.indexOf(refused));
  let [passing, failing] = [0, refused.rows.length];
  while (failing - passing > 1) {
    const middle = (passing + failing) >> 1;
    const fails = await isRefused(rewind, async () => {
      const writer = new Writer(work);
      await writer.start({ ...plan, writes: [...before, { ...refused, rows: refused.rows.slice(0, middle) }] });
      await writer.finished();
    });
    if (fails) failing = middle;
    else passing = middle;
  }
  return refused.rows[failing - 1]?.row;
}

/** An error of a type or a domain names no column, so each value is converted on its own. */
async function findColumn({ transaction, statements }: Work, rewind: Rewind, row: Row): Promise<Column | undefined> {
  for (const [column, text] of row.changes ?? []) {
    if (text === null) continue;
    if (await isRefused(rewind, () => transaction.execute(statements.convert(column, text)))) return column;
  }
  return undefined;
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
  const circle = deadEnds.some((name) => error.names.includes(name)) ? aboutDeadEnds(plan) : '';
  const named = refused ?? writes.find(({ type }) => error.names.some((name) => type.table.constraints.has(name)));
  const columns = named ? columnsNamed(error, named.type) : [];
  if (error.kind === 'duplicate' && named) {
    const constraint = error.names.find((name) => named.type.table.constraints.has(name));
    return duplicate(
      named.type,
      names(columns),
      circle || (constraint ? ` The constraint ${constraint} forbids that.` : ''),
    );
  }
  if (error.kind === 'duplicate') throw error;

  const row = refused
    ? await findRow(work, rewind, plan, refused)
    : named?.rows.length === 1
      ? named.rows[0]?.row
      : undefined;
  const changed = columns.filter((column) => !row?.cells || row.changes?.has(column));
  let column = changed.length === 1 ? changed[0] : undefined;
  if (row && refused?.action !== 'delete' && columns.length === 0) column = await findColumn(work, rewind, row);
  const pointer = (row ?? (named ?? writes[0])?.rows[0]?.row.parent ?? writes[0]?.rows[0]?.row)?.nearestPointer ?? '';
  const sentence = row && refused && !circle ? constraintSentence(error, refused, row) : undefined;
  return invalid([
    {
      pointer: row && column ? pointerTo(pointer, column.name) : pointer,
      detail: circle ? `${clauseOf(error)}.${circle}` : error.message,
      ...sentence,
    },
  ]);
}
