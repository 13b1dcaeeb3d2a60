import { isSearchable } from './build-list.js';
import { type Catalogue, type ForeignKey, qualifiedName } from '../catalogue.js';
import type { EntityConfig, Place } from '../file/config.js';
import { type Column, type EntityType, lineage, plainType, type Target } from '../entity-type.js';
import { itemAt, zip } from '../../support/lists.js';
import type { ModelNames } from './model-names.js';

/** Finds what a place's `references` point at. */
export class TargetBuilder {
  constructor(
    private readonly types: EntityType[],
    private readonly catalogue: Catalogue,
    private readonly named: ModelNames,
  ) {}

  async add(type: EntityType, config: NonNullable<EntityConfig['references']>, place: Place): Promise<void> {
    const { named } = this;
    const scope = [...itemAt(lineage(type), 0).scope.keys()].map(({ name }) => name);
    for (const [name, { label }] of Object.entries(config)) {
      const at = [...place, name];
      const column = named.visible(type, named.column(type.table, name, at).name, at, 'a reference');
      const key = this.keyOf(type, column, scope, at);
      const referenced = new Map(zip(key.columns, key.referencedColumns));
      const places = this.types.filter(({ table }) => table.id === key.referencedTableId);
      const targets = (places.length > 0 ? places : [await this.outside(key, at)]).map((target): Target => {
        const inTarget = (other: string): Column => named.visibleOrNot(target, other, at);
        // A table that the model does not describe may belong to tenants too. A column of the same name is taken to say so.
        const namesake = (own: string): string | undefined =>
          places.length === 0 && target.columnsByName.has(own) ? own : undefined;
        return {
          type: target,
          value: inTarget(String(referenced.get(column.name))),
          label: label.map((each, index) => this.labelColumn(target, each, [...at, 'label', index])),
          scoped: scope.flatMap((own, index): [Column, number][] => {
            const other = referenced.get(own) ?? namesake(own);
            return other === undefined ? [] : [[inTarget(other), index]];
          }),
        };
      });
      type.targets.set(column, targets);
    }
  }

  private keyOf({ table }: EntityType, column: Column, scope: string[], at: Place): ForeignKey {
    const keys = this.catalogue.foreignKeys.filter(
      (key) => key.tableId === table.id && key.columns.includes(column.name),
    );
    const fitting = keys.find((key) => key.columns.every((name) => name === column.name || scope.includes(name)));
    if (fitting) return fitting;
    const why = keys[0]
      ? `is one of several columns of ${keys[0].name}. A reference has one column, besides those of the root's scope`
      : 'has no foreign key in the database, so its target is not known';
    throw this.named.mistake(at, `${table.name}.${column.name} ${why}.`);
  }

  private async outside(key: ForeignKey, at: Place): Promise<EntityType> {
    const listed = this.catalogue.tables.find(({ id }) => id === key.referencedTableId);
    if (!listed) throw this.named.mistake(at, `the account cannot see the table that ${key.name} refers to.`);
    const table = await this.catalogue.describe(listed);
    return plainType(
      table.name,
      table,
      table.columns.map((column, position) => ({ ...column, position, readOnly: true })),
    );
  }

  private labelColumn(target: EntityType, name: string, at: Place): Column {
    const { named } = this;
    const column = named.visible(target, named.column(target.table, name, at).name, at, 'a label');
    const why = column.obstacle?.cause ?? (isSearchable(column) ? undefined : `has the type ${column.typeName}`);
    if (why) throw named.mistake(at, `${qualifiedName(target.table)}.${column.name} cannot be a label: it ${why}.`);
    return column;
  }
}
