import type { Computed } from '../../dialects/dialect.js';
import type { Column, EntityType } from '../../model/entity-type.js';
import { append, groupBy } from '../../support/lists.js';
import type { Row } from '../row.js';
import type { Dependency } from './dependency.js';
import type { Action, RowWrite } from './row-write.js';

/** Beyond this many alternations, inserts are grouped by their columns and not kept in the request's order. */
const MAX_INSERT_RUNS = 50;

/** Up to this many rows, a round of a chain is not worth a statement of its own. */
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

/** Groups of writes of one rank that wait only for earlier groups. A chain is followed to its end before another rank's turn. */
function rounds(writes: RowWrite[], dependencies: Dependency[]): RowWrite[][] {
  if (dependencies.length === 0) {
    const byRank = groupBy(writes, ({ rank }) => rank);
    return [...byRank].sort(([a], [b]) => a - b).map(([, round]) => round);
  }
  const followers = groupBy(dependencies, ({ first }) => first);
  const unmet = new Map<RowWrite, number>();
  for (const { then } of dependencies) unmet.set(then, (unmet.get(then) ?? 0) + 1);
  const ready = groupBy(
    writes.filter((write) => !unmet.has(write)),
    ({ rank }) => rank,
  );
  const places = new Map(writes.map((write, place) => [write, place]));
  const result: RowWrite[][] = [];
  for (let rank = -1; ready.size > 0;) {
    if (!ready.has(rank)) rank = Math.min(...ready.keys());
    const round = ready.get(rank) ?? [];
    ready.delete(rank);
    result.push(round.sort((a, b) => (places.get(a) ?? 0) - (places.get(b) ?? 0)));
    for (const write of round) {
      for (const { then } of followers.get(write) ?? []) {
        const left = (unmet.get(then) ?? 0) - 1;
        unmet.set(then, left);
        if (left === 0) append(ready, then.rank, then);
      }
    }
  }
  if ([...unmet.values()].some((left) => left > 0)) throw new Error('The writes of a plan wait for each other.');
  return result;
}

/** No name holds U+0000. */
function shapeOf({ action, row, columns, computed }: RowWrite): string {
  let shape = `${action} ${row.type.id} ${computed.length}`;
  for (const { name } of columns) shape += `\0${name}`;
  return shape;
}

/** Inserts keep the order in which the rows were given, and generated keys then follow it. */
function byShape(round: RowWrite[]): RowWrite[][] {
  if (round.length === 1) return [round];
  const shapes = new Map(round.map((write) => [write, shapeOf(write)]));
  const groups = [...groupBy(round, (write) => shapes.get(write)).values()];
  if (groups.length === 1 || round[0]?.action !== 'insert') return groups;
  const runs: RowWrite[][] = [];
  let last: string | undefined;
  for (const [write, shape] of shapes) {
    if (shape === last) runs.at(-1)?.push(write);
    else runs.push([write]);
    last = shape;
  }
  return runs.length > MAX_INSERT_RUNS ? groups : runs;
}

/**
 * Puts writes into an order that meets their dependencies, in few statements.
 * @param dependencies They form no circle.
 * @param together Writes that only one statement can make.
 */
export function schedule(writes: RowWrite[], dependencies: Dependency[] = [], together = new Set<RowWrite>()): Write[] {
  const result: Write[] = [];
  for (const rows of rounds(writes, dependencies).flatMap(byShape)) {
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
