import { invalid, pointerTo } from '../../api/error.js';
import type { Index } from '../../model/catalogue.js';
import type { Column, EntityType } from '../../model/entity-type.js';
import { groupBy } from '../../support/lists.js';
import type { Cell } from '../../model/values/codec.js';
import type { Row } from '../row.js';
import type { Work } from '../work.js';
import type { BrokenCircles } from './circles.js';
import type { Dangling, Dependency, Release, Way } from './dependency.js';
import { danglingValues, freeValues } from './free-values.js';
import { alsoWrite, type RowWrite, rowWrite } from './row-write.js';

/** The extra updates that break circles with intermediate values. They change no `maintained` column. */
export interface InterimWrites {
  /** Ahead of all other writes. */
  before: RowWrite[];
  /** Updates of columns that foreign keys refer to. They go among the other writes, after the referring rows' own. */
  among: RowWrite[];
  /** The dependencies that give the updates of `among` their places. */
  placing: Dependency[];
  /** Behind all other writes. */
  after: RowWrite[];
}

/** The columns in which a way changes the row of its dependency's `first`. */
function leftBy(way: Way | undefined): Column[] {
  return way?.kind === 'clear' ? way.columns : way?.kind === 'move' ? [way.column] : [];
}

/** Returns a function that finds the references which must end before a dependency's way can change its `first` row. */
function finderOf(releases: Release[]): (dependency: Dependency) => Release[] {
  const byTarget = groupBy(releases, ({ target }) => target);
  return ({ first, way }) =>
    byTarget.get(first)?.filter(({ columns }) => leftBy(way).some(({ name }) => columns.includes(name))) ?? [];
}

function ahead(release: Release, then: RowWrite): Dependency {
  return { first: release.write, then, constraint: release.constraint, way: release.way, release };
}

/** Another row can take a value only after all references to it have ended, even if its old row has stepped aside. */
export function aheadOfTakers(dependencies: Dependency[], releases: Release[]): Dependency[] {
  const releasesOf = finderOf(releases);
  return dependencies.flatMap((taking) => releasesOf(taking).map((release) => ahead(release, taking.then)));
}

function setInterim(write: RowWrite, column: Column, value: Cell): void {
  alsoWrite(write, [column]);
  (write.interim ??= new Map()).set(column, value);
}

/** The writes that give a column an intermediate value which has yet to be found. */
class FreeSteps {
  private readonly moves = new Map<Column, { indexes: Set<Index>; steps: Set<RowWrite> }>();
  private readonly dangles = new Map<Column, { target: Dangling; steps: Set<RowWrite> }>();

  move(step: RowWrite, column: Column, index: Index): void {
    const { indexes, steps } = this.moves.get(column) ?? { indexes: new Set<Index>(), steps: new Set<RowWrite>() };
    this.moves.set(column, { indexes: indexes.add(index), steps: steps.add(step) });
  }

  dangle(step: RowWrite, column: Column, target: Dangling): void {
    this.dangles.set(column, { target, steps: (this.dangles.get(column)?.steps ?? new Set<RowWrite>()).add(step) });
  }

  /** @param rows Every row that the save has. */
  async fill(work: Work, rows: Row[]): Promise<void> {
    const rowsOf = ({ table }: EntityType): Row[] => rows.filter(({ type }) => type.table.id === table.id);
    // Values are noted by table and column name, since two places of one table must not get the same. Nor may a dangling
    // reference get the value that a row of its target has stepped aside to.
    const given = new Map<string, string[]>();
    const givenIn = ({ table }: EntityType, { name }: Column): string[] => {
      const key = JSON.stringify([table.id, name]);
      const values = given.get(key) ?? [];
      given.set(key, values);
      return values;
    };
    const give = (steps: Set<RowWrite>, column: Column, values: (string | undefined)[], constraint: string): void =>
      [...steps].forEach((step, at) =>
        givenIn(step.row.type, column).push(setFree(step, column, values[at], constraint)),
      );

    for (const [column, { indexes, steps }] of this.moves) {
      const [row, ...others] = [...steps].map((step) => step.row);
      if (!row) continue;
      const values = await freeValues(
        work,
        column,
        [...indexes],
        [row, ...others],
        rowsOf(row.type),
        givenIn(row.type, column),
      );
      give(steps, column, values, [...indexes].map(({ name }) => name).join(', '));
    }
    for (const [column, { target, steps }] of this.dangles) {
      const [step] = steps;
      if (!step) continue;
      const interim = [...givenIn(target.type, target.column), ...givenIn(step.row.type, column)];
      give(
        steps,
        column,
        await danglingValues(work, column, target, steps.size, rowsOf(target.type), interim),
        target.constraint,
      );
    }
  }
}

/** @throws `invalid` if there is no value. */
function setFree(step: RowWrite, column: Column, value: string | undefined, constraint: string): string {
  if (value === undefined) {
    const detail = `cannot be exchanged under the constraint ${constraint}, since the column has no free value to go through`;
    throw invalid([{ pointer: pointerTo(step.row.nearestPointer, column.name), detail }]);
  }
  setInterim(step, column, value);
  return value;
}

/**
 * Builds the updates that the dropped dependencies need. It also adds columns to the writes that they connect.
 * @param rows Every row that the save has.
 */
export async function interimWrites(
  work: Work,
  { bypassed, deadEnds }: BrokenCircles,
  releases: Release[],
  rows: Row[],
): Promise<InterimWrites> {
  const [before, after] = [new Map<Row, RowWrite>(), new Map<Row, RowWrite>()];
  const among = new Map<Column, Map<Row, RowWrite>>();
  const placing: Dependency[] = [];
  const updateIn = (updates: Map<Row, RowWrite>, row: Row): RowWrite => {
    const update = updates.get(row) ?? rowWrite('update', row);
    updates.set(row, update);
    return update;
  };
  const dropped = groupBy([...bypassed, ...deadEnds], ({ first }) => first);
  const stands = (release: Release): boolean =>
    release.write !== release.target &&
    !dropped
      .get(release.write)
      ?.some(
        (each) => each.release === release || (each.then === release.target && each.constraint === release.constraint),
      );
  const releasesOf = finderOf(releases.filter(stands));
  const stepAside = (dependency: Dependency, column: Column): RowWrite => {
    const { first } = dependency;
    alsoWrite(first, [column]);
    if (!first.row.type.relations.referenced.has(column.name)) return updateIn(before, first.row);
    const updates = among.get(column) ?? new Map<Row, RowWrite>();
    among.set(column, updates);
    const step = updateIn(updates, first.row);
    placing.push({ ...dependency, first: step }, { ...dependency, first: step, then: first });
    for (const release of releasesOf(dependency)) placing.push(ahead(release, step));
    return step;
  };
  const free = new FreeSteps();
  const suspend = (step: RowWrite, column: Column, dangling: Dangling | undefined): void =>
    dangling ? free.dangle(step, column, dangling) : setInterim(step, column, null);

  for (const dependency of bypassed) {
    const { then, way } = dependency;
    if (way?.kind === 'postpone') {
      for (const column of way.columns) suspend(then, column, way.dangling);
      alsoWrite(updateIn(after, then.row), way.columns);
    } else if (way?.kind === 'clear') {
      for (const column of way.columns) suspend(stepAside(dependency, column), column, way.dangling);
    } else if (way?.kind === 'move') free.move(stepAside(dependency, way.column), way.column, way.index);
  }
  await free.fill(work, rows);
  const steps = [...among.values()].flatMap((updates) => [...updates.values()]);
  return { before: [...before.values()], among: steps, placing, after: [...after.values()] };
}
