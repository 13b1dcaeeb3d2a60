import { type Catalogue, type ForeignKey, isUnique, keyIndex, type Table } from '../../model/catalogue.js';
import { groupBy } from '../../support/lists.js';
import {
  isNamedAfter,
  isNamedForKeyOf,
  isNameOfLookup,
  isNameOfSinglePart,
  isNameOfCredentials,
  isNameOfDocument,
  isNameOfPart,
  isNameOfRecord,
  looksSecret,
  namesActor,
} from './name-hints.js';

function isRequired(table: Table, key: ForeignKey): boolean {
  return table.columns.every((column) => !column.nullable || !key.columns.includes(column.name));
}

/** The signs that a key names a row's owner. The last counts only where the other two are level. */
type Claim = [cascades: boolean, named: boolean, leadsKey: boolean];

function beats(one: Claim, other: Claim): boolean {
  return one.some((sign, at) => sign && !other[at]) && other.slice(0, 2).every((sign, at) => one[at] || !sign);
}

/** So many tables refer only to something that has a life of its own. */
const MANY_REFERRERS = 3;

const SURROGATES = ['integer', 'bigint', 'uuid'];

/** Judges from keys and names whether the rows of a table belong to the rows that they refer to. */
export class Ownership {
  private readonly nameOf: Map<string, string>;
  private readonly keys: Map<string, ForeignKey[]>;

  constructor(private readonly catalogue: Catalogue) {
    this.nameOf = new Map(catalogue.tables.map((table) => [table.id, table.name]));
    this.keys = groupBy(catalogue.foreignKeys, (key) => key.tableId);
  }

  /** The key most likely to name the owner, among a table's keys to one parent. */
  best(table: Table, keys: [ForeignKey, ...ForeignKey[]]): ForeignKey {
    const weight = (key: ForeignKey): number =>
      [
        !key.onPartitions,
        isRequired(table, key),
        key.onDelete === 'cascade',
        !key.columns.some(namesActor),
        key.columns.some((name) => isNamedForKeyOf(name, this.targetOf(key))),
      ].reduce((sum, sign) => 2 * sum + Number(sign), 0);
    return keys.reduce((best, key) => (weight(key) > weight(best) ? key : best));
  }

  /**
   * Why `table` may not be a part of the `parent` that `key` refers to; undefined if nothing speaks against it.
   * @param inside The ids of the tables that are in the entity already.
   */
  doubt(table: Table, key: ForeignKey, parent: Table, inside: ReadonlySet<string>): string | undefined {
    const [rival] = this.rivals(table, key, inside);
    if (rival) {
      const other = `${this.targetOf(rival)} (${rival.columns.join(', ')})`;
      return `it has another owner: ${other}`;
    }
    if (!isRequired(table, key)) return `its rows can exist without a row of ${parent.name}`;
    if (key.onPartitions) return 'only its partitions have the foreign key';
    if (key.columns.some(namesActor)) return `${key.columns.join(', ')} says who acted, not whose the row is`;
    if (isNameOfCredentials(table.name) || table.columns.filter(looksSecret).length > 1)
      return 'it seems to hold credentials';
    if (table.columns.some((column) => looksSecret(column) && keyIndex(table)?.columns.includes(column.name))) {
      return 'its key looks like a secret, and a key cannot be hidden';
    }
    if (isNameOfRecord(table.name)) return 'it seems to be a log, which others add to';
    const sign = this.signOfDocument(table, key, parent);
    return sign && `it may be a document of its own: ${sign}`;
  }

  /** The name of a table outside the entity that has a better claim to the rows than the one that `key` refers to. */
  likelierOwner(table: Table, key: ForeignKey, inside: ReadonlySet<string>): string | undefined {
    const owner = this.rivals(table, key, inside).find((other) =>
      beats(this.claim(table, other), this.claim(table, key)),
    );
    return owner && this.targetOf(owner);
  }

  /**
   * The generated column by which other tables know the rows, where the key is something else, such as a name. An edit
   * of that name would replace the row, and set off the actions of those references.
   */
  surrogate(table: Table, key: (string | null)[]): string | undefined {
    const isGenerated = (name: string | null): boolean =>
      table.columns.some(
        (column) =>
          column.name === name && column.hasDefault && !column.nullable && SURROGATES.includes(column.codec.kind),
      );
    const referred = this.catalogue.foreignKeys
      .filter((each) => each.referencedTableId === table.id && each.referencedColumns.length === 1)
      .flatMap((each) => each.referencedColumns.filter(isGenerated));
    return referred.some((name) => key.includes(name)) || (key.length === 1 && key.every(isGenerated))
      ? undefined
      : referred[0];
  }

  /** The table's other keys whose targets have at least as good a claim to its rows. */
  private rivals(table: Table, key: ForeignKey, inside: ReadonlySet<string>): ForeignKey[] {
    const own = this.claim(table, key);
    return this.keysFrom(table.id).filter((other) => {
      if (other.columns.every((name) => key.columns.includes(name))) return false;
      if (other.referencedTableId === table.id || this.sharedWithParent(other, key)) return false;
      if (other.referencedTableId !== key.referencedTableId && inside.has(other.referencedTableId)) return false;
      const target = this.targetOf(other);
      if (isNameOfSinglePart(target) && isUnique(table, other.columns)) return false;
      const describes = other.columns.some(namesActor) || isNameOfLookup(target);
      const owning = other.onDelete === 'cascade' || (isRequired(table, other) && !describes);
      // A link between two rows of one table belongs to neither, whichever column comes first in its key.
      if (owning && other.referencedTableId === key.referencedTableId) {
        return key.onDelete !== 'cascade' || other.onDelete === 'cascade';
      }
      return owning && !beats(own, this.claim(table, other));
    });
  }

  private claim(table: Table, key: ForeignKey): Claim {
    const identifies = keyIndex(table)?.columns.slice(0, key.columns.length);
    return [
      key.onDelete === 'cascade',
      isNamedAfter(table.name, this.targetOf(key)),
      key.columns.every((name) => identifies?.includes(name)),
    ];
  }

  /** The parent has the same reference, as every table of a tenant has. */
  private sharedWithParent(other: ForeignKey, toParent: ForeignKey): boolean {
    return this.keysFrom(toParent.referencedTableId).some(
      (key) => key.referencedTableId === other.referencedTableId && key.columns.join() === other.columns.join(),
    );
  }

  private signOfDocument(table: Table, key: ForeignKey, parent: Table): string | undefined {
    const [cascades, named, leadsKey] = this.claim(table, key);
    if (isNameOfDocument(table.name) && !leadsKey) return 'it is named like one';
    const referrers = this.catalogue.tables.filter(
      ({ id }) =>
        id !== table.id && id !== parent.id && this.keysFrom(id).some((other) => other.referencedTableId === table.id),
    );
    const strangers = referrers.filter(({ name }) => !isNamedAfter(name, table.name)).length;
    if (strangers >= MANY_REFERRERS && !isNameOfPart(table.name)) return `${strangers} other tables refer to it`;
    if (named || leadsKey || isNameOfPart(table.name)) return undefined;
    if (referrers[0]) return `${referrers[0].name} refers to it`;
    const own = table.indexes.find(
      ({ unique, primary, columns }) => unique && !primary && !key.columns.some((name) => columns.includes(name)),
    );
    return own && !cascades ? `its rows have a unique ${own.parts.join(', ')}` : undefined;
  }

  /** A table that the account cannot see is known only by the key's name. */
  private targetOf(key: ForeignKey): string {
    return this.nameOf.get(key.referencedTableId) ?? key.name;
  }

  keysFrom(tableId: string): ForeignKey[] {
    return this.keys.get(tableId) ?? [];
  }
}
