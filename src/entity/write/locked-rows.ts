/*
 * A save writes only rows that its transaction has locked, from values that were read under that lock.
 *
 * A locking read stamps each row with the transaction's present era, and the writer sends nothing for a row without
 * that stamp. A row that was read in any other way gets the stamp here alone: it is locked, read again and compared,
 * and if it has changed the save starts over. So a feature that adds a write to a plan need do nothing to be safe.
 */
import type { Transaction } from '../../database/transaction.js';
import { names } from '../../model/entity-type.js';
import type { Locking } from '../author.js';
import type { EntityTree } from '../entity-tree.js';
import { type Extent, renames } from '../extent.js';
import type { Plan } from '../plan/order-writes.js';
import type { Write } from '../plan/schedule.js';
import type { Row } from '../row.js';
import { TryAgain } from '../try-again.js';
import { type Work, workOn } from '../work.js';

declare const locked: unique symbol;

/** A row that the writer accepts. Only {@link requireLocked} makes one. */
export type LockedRow = Row & { readonly [locked]: true };

/** The row whose lock covers a write. For a new row that is the nearest stored row above it, if there is one. */
function storedRowFor(row: Row | undefined): Row | undefined {
  return !row || row.cells ? row : storedRowFor(row.parent);
}

/** @throws Error, since a write to a row that is not locked is a fault of the service. */
export function requireLocked({ era }: Transaction, write: Write): asserts write is Write<LockedRow> {
  for (const { row } of write.rows) {
    const stored = storedRowFor(row);
    if (stored && stored.lockedIn !== era)
      throw new Error(`A save tried to write ${stored.path.text}, which its transaction has not locked.`);
  }
}

/** Of a row above a locked entity only the key was read, and `every` passes over the other cells. */
function hasSameCells(read: Row, now: Row | undefined): now is Row {
  return now !== undefined && read.cells?.every((cell, position) => cell === now.cells?.[position]) === true;
}

/** The new rows that a save has staged on `read` meanwhile do not count. */
function isSameEntity(read: Row, now: Row | undefined): boolean {
  return (
    hasSameCells(read, now) &&
    read.children.every((rows, index) => {
      const [before, after = []] = [rows.filter((row) => row.cells), now.children[index]];
      return before.length === after.length && before.every((row, at) => isSameEntity(row, after[at]));
    })
  );
}

/**
 * Lets `write` send its statements right behind those of the comparisons, which spares a round trip. Its result counts
 * only if every comparison holds, so it must not commit.
 */
async function onCondition<Value>(
  { transaction }: Work,
  rows: Row[],
  comparisons: Promise<boolean>[],
  write: () => Promise<Value>,
): Promise<Value> {
  for (const row of rows) row.lockedIn = transaction.era;
  const [compared, written] = await Promise.allSettled([Promise.all(comparisons), write()]);
  if (compared.status === 'rejected') throw compared.reason;
  if (compared.value.includes(false)) throw new TryAgain('Rows changed between their reading and their locking.');
  if (written.status === 'rejected') throw written.reason;
  return written.value;
}

/**
 * Locks an entity that was read earlier, and runs `write` on the rows of that reading.
 * @throws TryAgain if the entity has changed since.
 */
export function withEntityLocked<Value>(
  tree: EntityTree,
  work: Work,
  root: Row,
  write: () => Promise<Value>,
): Promise<Value> {
  const comparison = tree.lock(work, root.path, 'exclusive', true).then((now) => isSameEntity(root, now));
  return onCondition(work, root.flatten(), [comparison], write);
}

/** Like {@link withEntityLocked}, for rows without their children. They are locked from the top down, as in a grant. */
function withRowsLocked<Value>(tree: EntityTree, work: Work, rows: Row[], write: () => Promise<Value>): Promise<Value> {
  const comparisons = rows
    .toSorted((a, b) => (a.path.text < b.path.text ? -1 : 1))
    .map(async (row) => {
      const found = await tree.at(row.type).row.lock(workOn(work, row.path, true));
      return found.length === 1 && hasSameCells(row, found[0]);
    });
  return onCondition(work, rows, comparisons, write);
}

/**
 * Locks the rows above and beside a save's own that its plan writes, and gives `write` the plan.
 * @throws TryAgain if one of them has changed since it was read; `locked` if the write concerns another's lock.
 */
export async function withPlanLocked<Value>(
  tree: EntityTree,
  work: Work,
  plan: Plan,
  extent: Extent,
  locking: Locking,
  write: (plan: Plan<LockedRow>) => Promise<Value>,
): Promise<Value> {
  const others = new Set<Row>();
  const contested = new Set<string>();
  for (const { row, columns } of plan.writes.flatMap(({ rows }) => rows)) {
    const stored = storedRowFor(row);
    if (!stored || extent.isOwn(stored)) continue;
    others.add(stored);
    // Nobody else can hold a row above the save's own, but others may hold rows below it, whose paths must last.
    const moves = stored === row && (row.gone || renames(row, names(columns)));
    if (moves || !extent.isAbove(stored)) contested.add(stored.path.text);
  }
  const writeLocked = async (): Promise<Value> => {
    const writes = plan.writes.map((each) => {
      requireLocked(work.transaction, each);
      return each;
    });
    return write({ writes, defers: plan.defers, deadEnds: plan.deadEnds });
  };
  const unlocked = [...others].filter((row) => row.lockedIn !== work.transaction.era);
  if (unlocked.length + contested.size === 0) return writeLocked();

  // The save's own rows are looked for again under these locks, since a pointer or a link above them may have moved.
  const rows = [...unlocked, ...extent.own.filter((row) => row.cells && row.parent)];
  if (contested.size === 0) return withRowsLocked(tree, work, rows, writeLocked);
  const paths = (): Promise<string[]> => Promise.resolve([...contested]);
  await locking.lockOthers((lock) => (lock ? withRowsLocked(tree, work, rows, paths) : paths()));
  return writeLocked();
}
