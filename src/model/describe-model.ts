import type { ColumnDescription, EntityDescription, ModelDescription } from '../api/types.js';
import {
  type Column,
  type EntityType,
  foreignKeyOf,
  isComparable,
  type Model,
  names,
  NOT_READ,
  parentForeignKeyOf,
  partBehind,
} from './entity-type.js';
import { Viewer } from './viewer.js';

function describeColumn(type: EntityType, column: Column, viewer: Viewer): ColumnDescription {
  const maintained = type.maintained.get(column);
  const fixed = type.where.get(column);
  const scope = type.scope.has(column);
  const [target] = type.targets.get(column) ?? [];
  const filled =
    (scope && viewer.limited) ||
    maintained !== undefined ||
    fixed !== undefined ||
    column === type.softDelete ||
    partBehind(type, column) !== undefined;
  return {
    name: column.name,
    type: column.typeName,
    kind: column.codec.kind,
    nullable: column.nullable,
    readOnly: column.readOnly || !column.writable || filled,
    hasDefault: column.hasDefault || filled,
    comparable: isComparable(column),
    ...(target && { reference: { label: names(target.label) } }),
    ...(column.codec.values && { values: column.codec.values }),
    ...(maintained && { maintained }),
    ...(scope && { scope }),
    ...(fixed !== undefined && { fixed: fixed === null ? null : column.codec.decode(fixed) }),
  };
}

function describeType(type: EntityType, viewer: Viewer): EntityDescription {
  const { link, softDelete, list } = type;
  return {
    name: type.name,
    table: { schema: type.table.schema, name: type.table.name },
    key: names(type.key),
    foreignKey: names(foreignKeyOf(type)),
    ...(link?.viaParent && { parentForeignKey: names(parentForeignKeyOf(type)) }),
    ...(softDelete && softDelete.position !== NOT_READ && { softDelete: softDelete.name }),
    ...(list && {
      list: {
        columns: names(list.columns),
        search: names(list.search),
        sort: list.sort.map(({ column, descending }) => `${descending ? '-' : ''}${column.name}`),
      },
    }),
    one: type.one,
    unique: type.unique.map(names),
    columns: type.columns.map((column) => describeColumn(type, column, viewer)),
    children: Object.fromEntries(type.children.map((child) => [child.name, describeType(child, viewer)])),
  };
}

export function describeModel(model: Model, viewer = new Viewer(model, null, undefined)): ModelDescription {
  const roots = [...model.values()].filter((type) => viewer.mayUse(type));
  return {
    entities: Object.fromEntries(roots.map((type) => [type.name, describeType(type, viewer)])),
    ...(model.resources.size > 0 && { resources: [...model.resources] }),
  };
}
