import type { ForeignKey, ReferentialAction } from '../../model/catalogue.js';
import {
  type Column,
  type EntityType,
  foreignKeyOf,
  names,
  parentForeignKeyOf,
  subtree,
} from '../../model/entity-type.js';
import { append } from '../../support/lists.js';
import { plannedValue } from '../planned-value.js';
import type { Row } from '../row.js';
import type { Dependency, Release, Way } from './dependency.js';
import { hasFreeValues } from './free-values.js';
import { affects, alsoWrite, type RowWrite, rowWrite } from './row-write.js';
import { tupleOf, visible } from './tuples.js';
import type { Removals } from './unseen-targets.js';

/** The writes that concern one row's reference. */
interface Targets {
  /** The writes that delete or change the row that it refers to now. */
  removingOld: RowWrite[];
  /** The writes that give a row the value that it is to refer to. */
  providingNew: RowWrite[];
  /** The writes that take that new value away from a row. */
  removingNew: RowWrite[];
}

/** A foreign key or a link, from the side of the rows that refer. */
interface Reference {
  key: ForeignKey | undefined;
  columns: Column[];
  targetsOf(row: Row): Targets;
}

const NONE: RowWrite[] = [];

const removes = (write: RowWrite | undefined, columns: string[]): RowWrite[] =>
  write && write.action !== 'insert' && affects(write, columns) ? [write] : NONE;

const provides = (write: RowWrite | undefined, columns: string[]): RowWrite[] =>
  write && write.action !== 'delete' && affects(write, columns) ? [write] : NONE;

const targetColumns = new WeakMap<EntityType, string[]>();

/** Whether the write gives or takes away a value that a foreign key or a link can refer to. If no write does, foreign keys need no order. */
export function changesTarget(write: RowWrite): boolean {
  const { type } = write.row;
  let columns = targetColumns.get(type);
  if (!columns) {
    const asPart = type.link?.viaParent ? type.link.pairs.map((pair) => pair.own) : [];
    const asParent = type.children.flatMap(({ link }) => link?.pairs.map((pair) => pair.referenced) ?? []);
    targetColumns.set(type, (columns = [...type.relations.referenced.keys(), ...names([...asPart, ...asParent])]));
  }
  return affects(write, columns);
}

/** Finds the order that the links and the foreign keys among a save's rows need. */
export class KeyDependencies {
  readonly found: Dependency[] = [];
  readonly releases: Release[] = [];

  /** @param writes Gains a write for each kept row whose target is replaced by another with the same value. */
  constructor(
    private readonly writes: Map<Row, RowWrite>,
    private readonly unseen: Map<ForeignKey, Removals>,
  ) {}

  add(type: EntityType, rows: Row[]): void {
    const references = [
      this.toParent(type),
      ...type.children.map((child) => this.toPart(child)),
      ...type.relations.references.map((key) => this.byValue(type, key)),
    ];
    for (const reference of references) if (reference) for (const row of rows) this.order(row, reference);
    for (const { key, to } of type.relations.exposed) for (const row of rows) this.aheadOfChildren(row, key, to);
  }

  /**
   * A row is deleted after its children. Their deletes may cascade through other tables to a row that it still refers to.
   * Whether they do is not known here, so the reference is suspended first wherever that is possible.
   * @param starts The tables in which such a cascade can start.
   */
  private aheadOfChildren(row: Row, key: ForeignKey, starts: Set<string>): void {
    const first = this.writes.get(row);
    const columns = first?.action === 'delete' && key.onDelete !== 'set null' && visible(row.type, key.columns);
    if (!first || !columns || tupleOf(columns, (column) => row.storedValue(column)) === '') return;
    for (const below of row.flatten().slice(1)) {
      const then = this.writes.get(below);
      if (then?.action !== 'delete' || !starts.has(below.type.table.id)) continue;
      const way: Way | undefined =
        key.deferrable && key.onDelete === 'no action'
          ? { kind: 'defer' }
          : suspend('clear', row, { key, columns }, then);
      if (way) this.found.push({ first, then, constraint: key.name, way });
    }
  }

  private toParent(type: EntityType): Reference | undefined {
    if (!type.link || type.link.viaParent) return undefined;
    const referenced = names(type.link.pairs.map((pair) => pair.referenced));
    return {
      key: type.link.key,
      columns: foreignKeyOf(type),
      targetsOf: ({ parent }) => {
        const write = parent && this.writes.get(parent);
        return {
          removingOld: removes(write, referenced),
          providingNew: provides(write, referenced),
          removingNew: NONE,
        };
      },
    };
  }

  private toPart(part: EntityType): Reference | undefined {
    if (!part.link?.viaParent) return undefined;
    const referenced = names(part.link.pairs.map((pair) => pair.own));
    return {
      key: part.link.key,
      columns: parentForeignKeyOf(part),
      targetsOf: (row) => {
        const writes = row.childrenOf(part).map((each) => this.writes.get(each));
        return {
          removingOld: writes.flatMap((write) => removes(write, referenced)),
          providingNew: writes.flatMap((write) => provides(write, referenced)),
          removingNew: NONE,
        };
      },
    };
  }

  /** A hidden column's values are not known. Its key still decides the ranks of the two tables. */
  private byValue(type: EntityType, key: ForeignKey): Reference | undefined {
    const columns = visible(type, key.columns);
    const [removed, provided] = [new Map<string, RowWrite[]>(), new Map<string, RowWrite[]>()];
    for (const [row, write] of this.writes) {
      if (row.type.table.id !== key.referencedTableId || !affects(write, key.referencedColumns)) continue;
      const referenced = visible(row.type, key.referencedColumns);
      if (row.cells)
        append(
          removed,
          tupleOf(referenced, (column) => row.storedValue(column)),
          write,
        );
      if (write.action !== 'delete')
        append(
          provided,
          tupleOf(referenced, (column) => plannedValue(row, column)),
          write,
        );
    }
    for (const [tuple, write] of this.unseen.get(key) ?? []) if (!removed.has(tuple)) removed.set(tuple, [write]);
    removed.delete('');
    provided.delete('');
    if (!columns || removed.size + provided.size === 0) return undefined;
    return {
      key,
      columns,
      targetsOf(row) {
        const [before, after] = [
          tupleOf(columns, (column) => row.storedValue(column)),
          tupleOf(columns, (column) => plannedValue(row, column)),
        ];
        return {
          removingOld: removed.get(before) ?? NONE,
          providingNew: provided.get(after) ?? NONE,
          removingNew: removed.get(after) ?? NONE,
        };
      },
    };
  }

  private order(row: Row, reference: Reference): void {
    const { removingOld, providingNew, removingNew } = reference.targetsOf(row);
    if (removingOld.length + providingNew.length + removingNew.length === 0) return;
    const { key, columns } = reference;
    const need = (first: RowWrite, then: RowWrite, way?: Way): unknown =>
      first === then || this.found.push({ first, then, constraint: key?.name, way });
    const carries = (target: RowWrite): boolean => target.action === 'update' && key?.onUpdate === 'cascade';
    const actionOf = (target: RowWrite): ReferentialAction | undefined =>
      target.action === 'delete' ? key?.onDelete : key?.onUpdate;
    const waits = (action: ReferentialAction | undefined): boolean =>
      !key || (key.deferrable && action === 'no action');
    const letGo = (target: RowWrite, action: ReferentialAction | undefined): Way | undefined =>
      waits(action) ? { kind: 'defer' } : suspend('clear', row, reference, target);

    let write = this.writes.get(row);
    if (!write || !affects(write, names(columns))) {
      const replaced = !row.gone && providingNew.length > 0 && !removingOld.every(carries);
      if (!replaced) {
        // The target's action may delete the row or change its key, so the row's own write finds it first.
        const hidesRow = (target: RowWrite): boolean =>
          target.action === 'delete' || columns.some((column) => row.type.key.includes(column));
        if (write) for (const target of removingOld.filter(hidesRow)) need(write, target);
        return;
      }
      this.writes.set(row, (write ??= rowWrite('update', row)));
      alsoWrite(write, columns);
    }

    const followed = removingOld.filter((target) => carries(target) && providingNew.includes(target));
    if (key && write.action === 'update' && followed.some((target) => hasValuesOf(row, columns, target.row, key)))
      return this.leaveToCascade(write, columns);

    for (const target of row.cells ? removingOld : NONE) {
      if (write.action === 'update' && followed.includes(target)) continue;
      need(write, target, letGo(target, actionOf(target)));
      if (!key || key.onUpdate === 'cascade') continue;
      const way = letGo(target, key.onUpdate);
      this.releases.push({ write, target, columns: key.referencedColumns, constraint: key.name, way });
    }
    if (write.action === 'delete') return;
    // Only a check can be deferred. The old target's action would run at once, and hit a reference meant for the new one.
    const deferred =
      waits('no action') &&
      removingNew.every((target) => waits(actionOf(target))) &&
      columns.every((column) => plannedValue(row, column) !== undefined);
    for (const target of providingNew)
      need(target, write, deferred ? { kind: 'defer' } : suspend('postpone', row, reference, target));
    // A new reference to a row that the save deletes must be refused. If it came first, the delete's action would hide it.
    if (providingNew.length === 0) for (const target of removingNew) need(target, write);
  }

  /** `ON UPDATE CASCADE` will change the reference. If the save wrote it too, another row's cascade could change it again. */
  private leaveToCascade(write: RowWrite, columns: Column[]): void {
    write.columns = write.columns.filter((column) => !columns.includes(column));
  }
}

/** Whether the row is to refer to the target, in the very spelling that a cascade would give it. */
function hasValuesOf(row: Row, columns: Column[], target: Row, { referencedColumns }: ForeignKey): boolean {
  const referenced = visible(target.type, referencedColumns) ?? [];
  return columns.every((column, at) => {
    const other = referenced[at];
    return other !== undefined && plannedValue(row, column) === plannedValue(target, other);
  });
}

/**
 * A way for a row to refer to nothing for a while: by null, or else by a value that no row has. One column is enough to
 * suspend a key of several, so those that something else relies on keep their values.
 */
function suspend(
  kind: 'clear' | 'postpone',
  { type }: Row,
  reference: Omit<Reference, 'targetsOf'>,
  target: RowWrite,
): Way | undefined {
  const free = reference.columns.filter(
    (column) =>
      column.writable &&
      !type.key.includes(column) &&
      !type.where.has(column) &&
      !type.relations.referenced.has(column.name),
  );
  const unlinkedFirst = (columns: Column[]): Column[] => {
    const unlinked = columns.filter((column) => !foreignKeyOf(type).includes(column));
    return unlinked.length > 0 ? unlinked : columns;
  };
  const nullable = unlinkedFirst(free.filter((column) => column.nullable));
  if (nullable.length > 0) return { kind, columns: nullable };

  const { key } = reference;
  if (!key?.deferrable) return undefined;
  const [own] = unlinkedFirst(free.filter((column) => canDangle(type, column)));
  const place = subtree(target.row.type).find(({ table }) => table.id === key.referencedTableId);
  const column = own && place?.columnsByName.get(key.referencedColumns[key.columns.indexOf(own.name)] ?? '');
  return own && place && column && { kind, columns: [own], dangling: { type: place, column, constraint: key.name } };
}

/** Every foreign key on the column must be deferrable. An enum is no use, since each of its labels may have a row. */
function canDangle({ table, relations }: EntityType, column: Column): boolean {
  const keys = relations.keys.filter(({ key }) => key.tableId === table.id && key.columns.includes(column.name));
  return hasFreeValues(column) && column.codec.kind !== 'enum' && keys.every(({ key }) => key.deferrable);
}
