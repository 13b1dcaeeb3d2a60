import { type ForeignKey, isUnique, qualifiedName } from '../catalogue.js';
import type { ChildConfig, Place } from '../file/config.js';
import { type Column, type EntityType, foreignKeyOf, type Link, names, partBehind } from '../entity-type.js';
import { zip } from '../../support/lists.js';
import type { ModelNames } from './model-names.js';

export const sameColumns = (a: string[], b: string[]): boolean =>
  a.length === b.length && a.every((name) => b.includes(name));

/** A foreign key that the catalogue or the model declares. */
interface Tie {
  columns: string[];
  referencedColumns: string[];
  key: ForeignKey | undefined;
}

/** Ties each child to its parent. */
export class LinkBuilder {
  constructor(
    private readonly named: ModelNames,
    private readonly foreignKeys: ForeignKey[],
  ) {}

  build(child: EntityType, parent: EntityType, config: ChildConfig, place: Place): Link {
    if (!config.parentForeignKey?.length) return this.toParent(child, parent, config, place);
    if (config.foreignKey?.length) throw this.named.mistake(place, 'give either foreignKey or parentForeignKey.');
    return this.fromParent(child, parent, config, place);
  }

  private toParent(child: EntityType, parent: EntityType, config: ChildConfig, place: Place): Link {
    const { named } = this;
    const given = names(named.columns(child.table, config.foreignKey, [...place, 'foreignKey']));
    // A key that only partitions have does not compete with the table's own.
    const own = this.between(child, parent, given);
    const declared = own.some((key) => !key.onPartitions) ? own.filter((key) => !key.onPartitions) : own;
    const reverse = this.between(parent, child, []).find(
      (key) =>
        given.length === 0 ||
        (sameColumns(key.referencedColumns, given) && !sameColumns(key.columns, names(parent.key))),
    );
    if (declared.length === 0 && reverse) {
      throw named.mistake(
        [...place, 'foreignKey'],
        `there is no foreign key ${fromTo(child, parent)}, but one the other way. If each row of ${parent.table.name} has its own, write parentForeignKey: [${reverse.columns.join(', ')}].`,
      );
    }
    const { columns, referencedColumns, key } = this.tie(child, parent, given, declared, place, 'foreignKey');
    const pairs = zip(columns, referencedColumns).map(([own, referenced]) => ({
      own: named.visible(child, own, [...place, 'hidden'], 'the foreign key'),
      referenced: named.visible(parent, referenced, place, `the foreign key of ${child.name}`),
    }));
    this.requireFree(
      child,
      pairs.map((pair) => pair.own),
      place,
    );
    return { parent, pairs, viaParent: false, key };
  }

  private fromParent(child: EntityType, parent: EntityType, config: ChildConfig, place: Place): Link {
    const { named } = this;
    const keyPlace = [...place, 'parentForeignKey'];
    const given = names(named.columns(parent.table, config.parentForeignKey, keyPlace));
    const declared = this.between(parent, child, given);
    const { columns, referencedColumns, key } = this.tie(parent, child, given, declared, place, 'parentForeignKey');
    const pairs = zip(referencedColumns, columns).map(([own, pointing]) => ({
      own: named.visible(child, own, [...place, 'hidden'], 'the foreign key'),
      referenced: named.visible(parent, pointing, keyPlace, `the foreign key to ${child.name}`),
    }));
    const ruled = parent.unique.some((rule) => names(rule).every((name) => columns.includes(name)));
    if (!ruled && !isUnique(parent.table, columns)) {
      throw named.mistake(
        keyPlace,
        `${qualifiedName(parent.table)} (${columns.join(', ')}) is not unique, so two rows could share one ${child.name}. Add a unique index, or unique: [[${columns.join(', ')}]] to ${parent.name}.`,
      );
    }
    this.requireFree(
      parent,
      pairs.map((pair) => pair.referenced),
      keyPlace,
    );
    return { parent, pairs, viaParent: true, key };
  }

  /** The link fills these columns, so nothing else may. */
  private requireFree(type: EntityType, columns: Column[], place: Place): void {
    const filled = [...type.where.keys(), type.softDelete, ...type.maintained.keys(), ...foreignKeyOf(type)];
    const taken = columns.find((column) => filled.includes(column) || partBehind(type, column));
    if (!taken) return;
    throw this.named.mistake(
      place,
      `${type.table.name}.${taken.name} is filled in by another setting, so it cannot be part of this foreign key.`,
    );
  }

  private between(from: EntityType, to: EntityType, given: string[]): ForeignKey[] {
    return this.foreignKeys.filter(
      (key) =>
        key.tableId === from.table.id &&
        key.referencedTableId === to.table.id &&
        (given.length === 0 || sameColumns(key.columns, given)),
    );
  }

  private tie(
    from: EntityType,
    to: EntityType,
    given: string[],
    declared: ForeignKey[],
    place: Place,
    setting: string,
  ): Tie {
    const [key] = declared;
    if (key && !declared.every((other) => sameColumns(other.columns, key.columns))) {
      const choices = declared.map((other) => `${setting}: [${other.columns.join(', ')}]`).join(' or ');
      throw this.named.mistake(place, `there are several foreign keys ${fromTo(from, to)}. Choose one: ${choices}.`);
    }
    if (key) return { columns: key.columns, referencedColumns: key.referencedColumns, key };
    if (given.length === to.key.length) return { columns: given, referencedColumns: names(to.key), key };
    const whose = setting === 'foreignKey' ? 'parent' : 'child';
    throw this.named.mistake(
      [...place, setting],
      `there is no foreign key ${fromTo(from, to)}. List the columns that hold the ${whose}'s ${names(to.key).join(', ')} under ${setting}.`,
    );
  }
}

function fromTo(from: EntityType, to: EntityType): string {
  return `from ${qualifiedName(from.table)} to ${qualifiedName(to.table)}`;
}
