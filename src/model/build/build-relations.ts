import { type Catalogue, type CatalogueColumn, changesReferrers, type ForeignKey, type Table } from '../catalogue.js';
import type { Cascade, EntityType } from '../entity-type.js';
import { append, groupBy, zip } from '../../support/lists.js';

/** All that can be reached from `start`. The loop ends only then, since a Set's iterator visits what is added to it. */
function closure<Item>(start: Item[], next: (item: Item) => Item[]): Set<Item> {
  const found = new Set(start);
  for (const item of found) for (const other of next(item)) found.add(other);
  return found;
}

const acts = (key: ForeignKey): boolean => changesReferrers(key.onDelete) || changesReferrers(key.onUpdate);

/** Whether what the first key's action does to its rows can set off the second's. */
function setsOff(first: ForeignKey, second: ForeignKey): boolean {
  return (
    (first.onDelete === 'cascade' && changesReferrers(second.onDelete)) ||
    (changesReferrers(second.onUpdate) && first.columns.some((name) => second.referencedColumns.includes(name)))
  );
}

function columnOf(table: Table, name: string): CatalogueColumn {
  const column = table.columns.find((each) => each.name === name);
  if (!column) throw new Error(`${table.name}.${name} is in a foreign key, but not in its table.`);
  return column;
}

/**
 * Numbers the places so that each comes after those that it refers to, and otherwise in the model's order. Where
 * places refer to each other, only the links between parent and child count.
 */
function rank(types: EntityType[]): void {
  const left = new Set(types);
  const linked = (type: EntityType, to: EntityType): boolean =>
    (type.link?.parent === to && !type.link.viaParent) || (to.link?.parent === type && to.link.viaParent);
  const refers = ({ relations }: EntityType, { table }: EntityType): boolean =>
    relations.references.some((key) => key.referencedTableId === table.id) ||
    relations.exposed.some(({ to }) => to.has(table.id));
  const firstFree = (needs: (type: EntityType, other: EntityType) => boolean): EntityType | undefined =>
    [...left].find((type) => ![...left].some((other) => other !== type && needs(type, other)));
  for (let next = 0; left.size > 0; next++) {
    const type = firstFree((a, b) => linked(a, b) || refers(a, b)) ?? firstFree(linked);
    if (!type) throw new Error('The links of a model form a tree.');
    type.relations.rank = next;
    left.delete(type);
  }
}

/** The foreign keys of the whole database, as they bear on one model. */
class KeyGraph {
  private readonly from: Map<string, ForeignKey[]>;
  private readonly to: Map<string, ForeignKey[]>;
  private readonly places: Map<string, EntityType[]>;

  constructor(
    private readonly types: EntityType[],
    private readonly catalogue: Catalogue,
  ) {
    const keys = catalogue.foreignKeys.filter((key) => key.enforced);
    this.from = groupBy(keys, (key) => key.tableId);
    this.to = groupBy(keys, (key) => key.referencedTableId);
    this.places = groupBy(types, (type) => type.table.id);
  }

  async relate(): Promise<void> {
    const cascades = await this.cascades();
    const removedBy = [...this.places.keys()].map((id): [string, Set<string>] => [id, this.removedBy(id)]);
    const tableNames = new Map(this.catalogue.tables.map(({ id, name }) => [id, name]));
    for (const type of this.types) {
      const { id } = type.table;
      const parts = type.children.filter((child) => child.link?.viaParent);
      const links = [type.link?.viaParent ? undefined : type.link?.key, ...parts.map((part) => part.link?.key)];
      const own = this.keysFrom(id).filter((key) => !links.includes(key));
      const startsOf = (key: ForeignKey): Set<string> =>
        new Set(removedBy.filter(([, removed]) => removed.has(key.referencedTableId)).map(([start]) => start));
      const referenced = new Map<string, ForeignKey[]>();
      for (const key of this.keysTo(id)) for (const name of key.referencedColumns) append(referenced, name, key);
      type.relations = {
        rank: 0,
        references: own.filter((key) => this.places.has(key.referencedTableId)),
        exposed: own.map((key) => ({ key, to: startsOf(key) })).filter(({ to }) => to.size > 0),
        referenced,
        referring: new Set(this.keysFrom(id).flatMap((key) => key.columns)),
        cascades: cascades.filter(({ key }) => key.referencedTableId === id),
        keys: [...new Set([...this.keysFrom(id), ...this.keysTo(id)])].flatMap((key) => {
          const other = tableNames.get(key.tableId === id ? key.referencedTableId : key.tableId);
          return other === undefined ? [] : [{ key, other }];
        }),
      };
    }
    rank(this.types);
  }

  /** The model's tables, and those that the actions of foreign keys reach from them. */
  reachedTables(): Set<string> {
    return closure([...this.places.keys()], (id) =>
      this.keysTo(id)
        .filter(acts)
        .map((key) => key.tableId),
    );
  }

  private keysFrom(tableId: string): ForeignKey[] {
    return this.from.get(tableId) ?? [];
  }

  private keysTo(tableId: string): ForeignKey[] {
    return this.to.get(tableId) ?? [];
  }

  /** The places of the table that has the key, apart from those for which this key is the link to their parent. */
  private placesBehind(key: ForeignKey): EntityType[] {
    return (this.places.get(key.tableId) ?? []).filter(({ link }) => link?.key !== key || link.viaParent);
  }

  /** The tables in which a delete from this one removes rows that the save does not delete itself. */
  private removedBy(tableId: string): Set<string> {
    const next = (id: string): ForeignKey[] => this.keysTo(id).filter((key) => key.onDelete === 'cascade');
    const unlinked = next(tableId).filter((key) => !this.places.has(key.tableId) || this.placesBehind(key).length > 0);
    return closure(
      unlinked.map((key) => key.tableId),
      (id) => next(id).map((key) => key.tableId),
    );
  }

  /** The keys in each chain of referential actions that starts at a table of the model and reaches one again. */
  private async cascades(): Promise<Cascade[]> {
    const reached = closure([...this.places.keys()].flatMap((id) => this.keysTo(id)).filter(acts), (key) =>
      this.keysTo(key.tableId).filter((next) => setsOff(key, next)),
    );
    const leadingBack = closure(
      [...reached].filter((key) => this.placesBehind(key).length > 0),
      (key) => this.keysFrom(key.referencedTableId).filter((before) => reached.has(before) && setsOff(before, key)),
    );
    const tables = new Map(this.types.map(({ table }) => [table.id, table]));
    const involved = new Set([...leadingBack].map((key) => key.tableId));
    for (const listed of this.catalogue.tables) {
      if (involved.has(listed.id) && !tables.has(listed.id))
        tables.set(listed.id, await this.catalogue.describe(listed));
    }
    const cascades = [...leadingBack].flatMap((key): Cascade[] => {
      const [table, target] = [tables.get(key.tableId), tables.get(key.referencedTableId)];
      if (!table || !target) return [];
      const pairs = zip(key.columns, key.referencedColumns).map(([own, referenced]) => ({
        own: columnOf(table, own),
        referenced: columnOf(target, referenced),
      }));
      return [{ key, table, pairs, places: this.placesBehind(key), onward: [] }];
    });
    for (const cascade of cascades)
      cascade.onward = cascades.filter(({ key }) => key.referencedTableId === cascade.table.id);
    return cascades;
  }
}

/**
 * Sets each place's `relations`.
 * @returns The ids of the tables whose foreign keys they depend on.
 */
export async function addRelations(types: EntityType[], catalogue: Catalogue): Promise<Set<string>> {
  const graph = new KeyGraph(types, catalogue);
  await graph.relate();
  return graph.reachedTables();
}
