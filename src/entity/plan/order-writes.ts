import { groupBy } from '../../support/lists.js';
import type { Row } from '../row.js';
import type { Work } from '../work.js';
import { breakCircles } from './circles.js';
import { dangles, type Dependency } from './dependency.js';
import { aheadOfTakers, interimWrites } from './interim-writes.js';
import { changesTarget, KeyDependencies } from './key-dependencies.js';
import { affects, LAST, type RowWrite } from './row-write.js';
import { schedule, type Write } from './schedule.js';
import { uniqueDependencies } from './unique-dependencies.js';
import { unseenTargets } from './unseen-targets.js';

/** The statements of a save, in an order in which every constraint holds after each. */
export interface Plan<Written extends Row = Row> {
  writes: Write<Written>[];
  /** Whether deferrable constraints must be deferred until after the last write. */
  defers: boolean;
  /** The constraints that no order and no intermediate value gets past. */
  deadEnds: string[];
}

/** What a refusal adds about the plan's dead ends. It begins with a space, and is empty if there are none. */
export function aboutDeadEnds({ deadEnds }: Plan): string {
  if (deadEnds.length === 0) return '';
  return ` No order of writes and no intermediate value gets past ${deadEnds.join(', ')}. Let a column be null, make the constraint deferrable, or save in steps.`;
}

/**
 * A cascade through other tables may reach a row that the save deletes, or points elsewhere. Which rows it reaches is
 * not known here, so the deletes that could start one go last.
 * @returns Whether there are any.
 */
function delayCascades(writes: RowWrite[]): boolean {
  const starts = new Set<string>();
  for (const write of writes) {
    for (const { key, to } of write.action === 'insert' ? [] : write.row.type.relations.exposed) {
      if (affects(write, key.columns)) for (const id of to) starts.add(id);
    }
  }
  const delayed =
    starts.size > 0 ? writes.filter(({ action, row }) => action === 'delete' && starts.has(row.type.table.id)) : [];
  for (const write of delayed) write.rank += LAST;
  return delayed.length > 0;
}

const againstRank = ({ first, then }: Dependency): boolean => first.rank >= then.rank;

const UNRELATED: Pick<KeyDependencies, 'found' | 'releases'> = { found: [], releases: [] };

async function keyDependencies(work: Work, rows: Row[], byRow: Map<Row, RowWrite>): Promise<KeyDependencies> {
  const keys = new KeyDependencies(byRow, await unseenTargets(work, [...byRow.values()]));
  for (const [type, ofType] of groupBy(rows, (row) => row.type)) keys.add(type, ofType);
  return keys;
}

/**
 * Orders a save's writes by the foreign keys and unique indexes among its rows. It asks the database only about an
 * index that it cannot work out itself, about rows that it cannot see, and for free values.
 * @param rows Every row that the save has, staged.
 * @param byRow The write of each row that needs one. It gains those that only the plan needs.
 */
export async function orderWrites(work: Work, rows: Row[], byRow: Map<Row, RowWrite>): Promise<Plan> {
  const related = [...byRow.values()].some(changesTarget);
  const keys = related ? await keyDependencies(work, rows, byRow) : UNRELATED;
  const writes = [...byRow.values()];
  const reordered = related && (delayCascades(writes) || keys.found.some(againstRank));
  const unique = await uniqueDependencies(work, writes, reordered);
  const dependencies = [...keys.found, ...unique.found];
  if (!dependencies.some(againstRank)) return { writes: schedule(writes), defers: unique.defers, deadEnds: [] };

  const circles = breakCircles([...dependencies, ...aheadOfTakers(dependencies, keys.releases)]);
  const { kept, bypassed, deadEnds } = circles;
  const { before, among, placing, after } = await interimWrites(work, circles, keys.releases, rows);
  return {
    writes: [
      ...schedule(before),
      ...schedule([...writes, ...among], [...kept, ...placing], new Set(deadEnds.map(({ first }) => first))),
      ...schedule(after),
    ],
    defers: unique.defers || bypassed.some(({ way }) => way?.kind === 'defer' || dangles(way)),
    deadEnds: [...new Set(deadEnds.flatMap(({ constraint }) => constraint ?? []))],
  };
}
