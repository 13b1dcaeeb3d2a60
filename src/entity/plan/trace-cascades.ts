import { EntityLockError, invalid } from '../../api/error.js';
import type { Referrers } from '../../dialects/constraint-statements.js';
import { type CatalogueColumn, type ReferentialAction } from '../../model/catalogue.js';
import { type Cascade, type EntityType, lineage, names } from '../../model/entity-type.js';
import { groupBy } from '../../support/lists.js';
import { encodedKey, type Path } from '../../model/path.js';
import { type Cell, reencode } from '../../model/values/codec.js';
import { type Extent, renames } from '../extent.js';
import { type Row, rowsFromKeys } from '../row.js';
import type { Work } from '../work.js';
import { actionOn, changedBy, setOff } from './actions.js';
import { type Placed, requireOwnRows, requireTraceable } from './other-tenants.js';
import { affects, type RowWrite } from './row-write.js';

/** Some rows of one table that are deleted or changed. */
interface Effect extends Pick<Referrers, 'table' | 'pairs' | 'tuples'> {
  /** Undefined if they are deleted. */
  changed: string[] | undefined;
  /** The cascades that start at the table. */
  onward: Cascade[];
  /** How they were reached; undefined for the save's own writes. */
  via: { cascade: Cascade; action: ReferentialAction; onDelete: boolean } | undefined;
}

const columnsOf = ({ action, columns }: RowWrite): string[] | undefined =>
  action === 'delete' ? undefined : names(columns);

/** One effect for each table and each set of cascades that its writes set off. */
function ownEffects(writes: RowWrite[]): Effect[] {
  const cascadesOf = (write: RowWrite): Cascade[] => setOff(write.row.type.relations.cascades, columnsOf(write));
  const starting = writes.filter(
    (write) => write.row.cells && write.row.type.relations.cascades.length > 0 && cascadesOf(write).length > 0,
  );
  const groups = groupBy(starting, (write) =>
    JSON.stringify([write.row.type.id, write.action, cascadesOf(write).map(({ key }) => key.name)]),
  );
  return [...groups.values()].flatMap(([write, ...others]): Effect[] => {
    if (!write) return [];
    const { type } = write.row;
    if (write.action !== 'delete') requireTraceable(type, names(write.columns));
    const pairs = type.key.map((column) => ({ own: column, referenced: column }));
    const tuples = [write, ...others].map(({ row }) => encodedKey(type, row.storedKey));
    return [
      { table: type.table, pairs, tuples, changed: columnsOf(write), onward: type.relations.cascades, via: undefined },
    ];
  });
}

/** Follows the database's referential actions from a save's writes, one round trip for each level. */
class Trace {
  readonly reached = new Map<string, Path>();
  private readonly followed = new Set<string>();
  private left: number;

  constructor(
    private readonly work: Work,
    private readonly writes: Map<Row, RowWrite>,
    private readonly extent: Extent,
    private readonly lock: boolean,
  ) {
    this.left = work.maxRows;
  }

  /** @returns What the effect sets off in turn. */
  async follow(effect: Effect): Promise<Effect[]> {
    const { transaction, statements, maxRows } = this.work;
    const { table, pairs, tuples, changed, via } = effect;
    const next = setOff(effect.onward, changed);
    const places = via?.cascade.places ?? [];
    const onward = next.flatMap((cascade) => cascade.pairs.map((pair) => pair.referenced));
    const columns = [...new Set([...onward, ...places.flatMap(({ key }) => key)])];
    const wanted = { table, pairs, tuples, columns, limit: Math.max(maxRows, tuples.length) + 1 };
    const all = transaction.execute(statements.referrers(wanted, this.lock));
    const placed = places.map(async (type): Promise<Placed> => ({
      type,
      ...(await transaction.execute(statements.referrersAt(type, wanted))),
    }));
    const [{ rows }, ...inPlaces] = await Promise.all([all, ...placed]);
    if (via) this.left -= rows.length;
    if (this.left < 0) {
      const message = `Through foreign keys, this save would change more than ${maxRows} further rows, some of ${table.name}. Delete them in smaller parts first.`;
      throw new EntityLockError('too-large', message, { limit: maxRows });
    }
    if (via && places.length > 0) await requireOwnRows(this.work, via.cascade, wanted, rows, inPlaces);

    const valuesOf = (cells: Cell[]): string => JSON.stringify(cells.slice(0, columns.length));
    const spared = new Set<string>();
    for (const { type, rows } of inPlaces) {
      for (const cells of rows)
        if (via && !this.isHit(type, cells.slice(columns.length), via)) spared.add(valuesOf(cells));
    }
    const hit = rows.filter((cells) => !spared.has(valuesOf(cells)));
    return next.flatMap((cascade) => this.effectOf(cascade, changed, hit, columns));
  }

  /** Whether the action will reach a row. It does not if the save first deletes that row or points it elsewhere. */
  private isHit(type: EntityType, keys: Cell[], { cascade, action, onDelete }: NonNullable<Effect['via']>): boolean {
    const path = rowsFromKeys(lineage(type), keys, 0)?.path;
    if (!path) return true;
    const row = this.extent.find(path);
    if (!row) this.reached.set(path.text, path);
    const write = row && this.writes.get(row);
    if (write && affects(write, cascade.key.columns)) return false;
    if (!row || row.gone) return true;
    const above = this.extent.isAbove(row);
    // A reference that follows its row to a new value still means the same row. And a request cannot write a row above
    // its lock, so there the database's rule applies.
    if (action === 'cascade' ? !onDelete : above) {
      if (above ? renames(row, cascade.key.columns) : !this.extent.isOwn(row)) this.reached.set(path.text, path);
      return true;
    }
    const does = action === 'cascade' ? 'delete' : 'change';
    const detail = `keeps ${path.text}, whose ${cascade.key.columns.join(', ')} refers to a row that this save ${onDelete ? 'deletes' : 'changes'}. The constraint ${cascade.key.name} would ${does} it: remove it too, or change that reference`;
    throw invalid([{ pointer: row.nearestPointer, detail }]);
  }

  private effectOf(
    cascade: Cascade,
    changed: string[] | undefined,
    rows: Cell[][],
    columns: CatalogueColumn[],
  ): Effect[] {
    const { key, table, pairs, onward } = cascade;
    const action = actionOn(cascade, changed);
    const tuples = rows.flatMap((cells) => {
      const tuple = pairs.map(({ referenced }) => {
        const cell = cells[columns.indexOf(referenced)];
        return typeof cell === 'string' ? reencode(referenced.codec, cell) : undefined;
      });
      // Keys can run in a circle.
      const name = JSON.stringify([key.tableId, key.name, !changed, tuple]);
      if (!tuple.every((part) => part !== undefined) || this.followed.has(name)) return [];
      this.followed.add(name);
      return [tuple];
    });
    const via = { cascade, action, onDelete: !changed };
    return tuples.length > 0 ? [{ table, pairs, tuples, changed: changedBy(cascade, changed), onward, via }] : [];
  }
}

/**
 * Prepares to find the entities outside a save that its writes change through referential actions, at any depth and
 * through any table. With `lock`, the search locks the rows on its way, so that none can be added behind it. It throws
 * `invalid` if an action would delete or change a row that the save keeps.
 * @returns Undefined if the writes set off no action that could reach an entity.
 */
export function traceCascades(
  work: Work,
  writes: Map<Row, RowWrite>,
  extent: Extent,
): ((lock: boolean) => Promise<Path[]>) | undefined {
  const deleted = [...writes.values()].filter(({ action }) => action === 'delete');
  for (const type of new Set(deleted.map(({ row }) => row.type))) requireTraceable(type, undefined);
  const own = ownEffects([...writes.values()]);
  if (own.length === 0) return undefined;
  return async (lock) => {
    const trace = new Trace(work, writes, extent, lock);
    let effects = own;
    while (effects.length > 0) effects = (await Promise.all(effects.map((effect) => trace.follow(effect)))).flat();
    return [...trace.reached.values()];
  };
}
