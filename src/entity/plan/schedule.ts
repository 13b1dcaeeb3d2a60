import type { Computed } from '../../dialects/dialect.js';
import type { Column, EntityType } from '../../model/entity-type.js';
import { groupBy } from '../../support/lists.js';
import type { Row } from '../row.js';
import type { Dependency } from './dependency.js';
import type { Action, RowWrite } from './row-write.js';

/** Neighbouring rounds of up to this many rows are merged, and written row by row. */
const SHORT_ROUND = 100;

/** Writes to rows of one table that one statement can make. */
export interface Write<Written extends Row = Row> {
  action: Action;
  type: EntityType;
  columns: Column[];
  computed: Computed[];
  rows: RowWrite<Written>[];
  /** `in order`: each row may need the one before it. `at once`: they need each other. */
  timing: 'any' | 'in order' | 'at once';
}

/** The writes of one rank that have not been scheduled yet. */
interface Rank {
  /** In the request's order, last first. Scheduled ones are dropped once they reach the end. */
  waiting: RowWrite[];
  /** Those that wait for no other write. */
  ready: Set<RowWrite>;
}

/** The ready writes that can go next. A new row does not overtake an earlier one that still waits. */
function serially({ waiting, ready }: Rank, done: Set<RowWrite>): RowWrite[] {
  if (waiting.at(-1)?.action !== 'insert') return [...ready];
  const round: RowWrite[] = [];
  for (let next = waiting.at(-1); next && (ready.has(next) || done.has(next)); next = waiting.at(-1)) {
    if (ready.has(next)) round.push(next);
    waiting.pop();
  }
  return round;
}

/** Splits writes into rounds. The writes of a round have one rank, and wait only for those of earlier rounds. */
function rounds(writes: RowWrite[], dependencies: Dependency[], together: Set<RowWrite>): RowWrite[][] {
  const byRank = [...groupBy(writes, ({ rank }) => rank)].sort(([a], [b]) => a - b);
  if (dependencies.length === 0) return byRank.map(([, round]) => round);

  const followers = groupBy(dependencies, ({ first }) => first);
  const unmet = new Map<RowWrite, number>();
  for (const { then } of dependencies) unmet.set(then, (unmet.get(then) ?? 0) + 1);
  const ranks = new Map<number, Rank>();
  for (const [rank, all] of byRank)
    ranks.set(rank, { waiting: all.toReversed(), ready: new Set(all.filter((write) => !unmet.has(write))) });
  const places = new Map(writes.map((write, place) => [write, place]));
  const done = new Set<RowWrite>();

  // The last round's rank comes first, so that a chain is followed to its end.
  const nextRound = (last: Rank | undefined): RowWrite[] => {
    for (const rank of [...(last ? [last] : []), ...ranks.values()]) {
      const round = rank.ready.size > 0 ? serially(rank, done) : [];
      if (round.length > 0) return round.some((write) => together.has(write)) ? [...rank.ready] : round;
    }
    // An earlier new row needs a later one, so the request's order cannot be kept.
    return [...([...ranks.values()].find(({ ready }) => ready.size > 0)?.ready ?? [])];
  };
  const result: RowWrite[][] = [];
  for (let last: Rank | undefined; done.size < places.size;) {
    const round = nextRound(last).sort((a, b) => (places.get(a) ?? 0) - (places.get(b) ?? 0));
    if (!round[0]) throw new Error('The writes of a plan wait for each other.');
    last = ranks.get(round[0].rank);
    result.push(round);
    for (const write of round) {
      done.add(write);
      last?.ready.delete(write);
      for (const { then } of followers.get(write) ?? []) {
        const left = (unmet.get(then) ?? 0) - 1;
        unmet.set(then, left);
        if (left === 0) ranks.get(then.rank)?.ready.add(then);
      }
    }
  }
  return result;
}

/** The same for writes that can share a statement. U+0000 separates the names, since no name has it. */
function shapeOf({ action, row, columns, computed }: RowWrite): string {
  let shape = `${action} ${row.type.id} ${computed.length}`;
  for (const { name } of columns) shape += `\0${name}`;
  return shape;
}

/** Splits a list, in its order, wherever the key changes. */
export function runsOf<Item>(items: Item[], keyOf: (item: Item) => string): Item[][] {
  const runs: Item[][] = [];
  let last: string | undefined;
  for (const item of items) {
    const key = keyOf(item);
    if (key === last) runs.at(-1)?.push(item);
    else runs.push([item]);
    last = key;
  }
  return runs;
}

/** Splits a round into statements. Inserts keep the order in which the rows were given, so that generated keys follow it. */
function byShape(round: RowWrite[]): RowWrite[][] {
  if (round.length === 1) return [round];
  return round[0]?.action === 'insert' ? runsOf(round, shapeOf) : [...groupBy(round, shapeOf).values()];
}

/**
 * Puts writes into an order that meets their dependencies, in few statements.
 * @param dependencies They form no circle.
 * @param together Writes that only one statement can make.
 */
export function schedule(writes: RowWrite[], dependencies: Dependency[] = [], together = new Set<RowWrite>()): Write[] {
  const result: Write[] = [];
  for (const rows of rounds(writes, dependencies, together).flatMap(byShape)) {
    const [first] = rows;
    // An update whose columns are all left to a cascade has nothing to write.
    if (!first || (first.action === 'update' && first.columns.length + first.computed.length === 0)) continue;
    const timing = together.size > 0 && rows.some((write) => together.has(write)) ? 'at once' : 'any';
    const last = result.at(-1);
    const open = last?.timing === 'in order' || (last?.timing === 'any' && last.rows.length <= SHORT_ROUND);
    if (
      open &&
      timing === 'any' &&
      rows.length <= SHORT_ROUND &&
      last.rows[0] &&
      shapeOf(last.rows[0]) === shapeOf(first)
    ) {
      last.rows.push(...rows);
      last.timing = 'in order';
    } else
      result.push({
        action: first.action,
        type: first.row.type,
        columns: first.columns,
        computed: first.computed,
        rows,
        timing,
      });
  }
  return result;
}
