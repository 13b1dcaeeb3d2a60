import {
  type Catalogue,
  changesReferrers,
  type ForeignKey,
  isUnique,
  keyIndex,
  type Table,
} from '../../model/catalogue.js';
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
  namesNumber,
  namesPosition,
} from './name-hints.js';

function isRequired(table: Table, key: ForeignKey): boolean {
  return table.columns.every((column) => !column.nullable || !key.columns.includes(column.name));
}

/** The signs that a foreign key names a row's owner. The last counts only where the other two are level. */
type Claim = [cascades: boolean, named: boolean, identifies: boolean];

function beats(one: Claim, other: Claim): boolean {
  return one.some((sign, at) => sign && !other[at]) && other.slice(0, 2).every((sign, at) => one[at] || !sign);
}

/** Whether the table's rows are told apart within their parent: the key leads the primary key, or has positions. */
function identifies(table: Table, key: ForeignKey): boolean {
  const leading = keyIndex(table)?.columns.slice(0, key.columns.length);
  const positions = table.columns.map(({ name }) => name).filter(namesPosition);
  return (
    key.columns.every((name) => leading?.includes(name)) ||
    table.indexes.some(
      ({ unique, columns }) =>
        unique &&
        key.columns.every((name) => columns.includes(name)) &&
        columns.length === key.columns.length + 1 &&
        positions.some((name) => columns.includes(name)),
    )
  );
}

/** A table that this many others refer to, its own parts aside, is taken to have a life of its own. */
const MANY_REFERRERS = 3;

const SURROGATES = ['integer', 'bigint', 'uuid'];

/** Judges from keys and names whether the rows of a table belong to the rows that they refer to. */
export class Ownership {
  private readonly nameOf: Map<string, string>;
  private readonly keys: Map<string, ForeignKey[]>;
  private readonly incoming: Map<string, ForeignKey[]>;

  constructor(private readonly catalogue: Catalogue) {
    this.nameOf = new Map(catalogue.tables.map((table) => [table.id, table.name]));
    this.keys = groupBy(catalogue.foreignKeys, (key) => key.tableId);
    this.incoming = groupBy(catalogue.foreignKeys, (key) => key.referencedTableId);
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
    // Many ORMs leave a line's foreign key nullable. A cascade or the table's name then still says whose the line is.
    const isLine = isNamedAfter(table.name, parent.name) && isNameOfPart(table.name) && !changesReferrers(key.onDelete);
    if (!isRequired(table, key) && key.onDelete !== 'cascade' && !isLine)
      return `its rows can exist without a row of ${parent.name}`;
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
    return [key.onDelete === 'cascade', isNamedAfter(table.name, this.targetOf(key)), identifies(table, key)];
  }

  /** Whether the parent has the same reference, as every table of a tenant has. */
  private sharedWithParent(other: ForeignKey, toParent: ForeignKey): boolean {
    return this.keysFrom(toParent.referencedTableId).some(
      (key) => key.referencedTableId === other.referencedTableId && key.columns.join() === other.columns.join(),
    );
  }

  private signOfDocument(table: Table, key: ForeignKey, parent: Table): string | undefined {
    const [cascades, named, identified] = this.claim(table, key);
    if (isNameOfDocument(table.name) && !identified) return 'it is named like one';
    const ownKeys = table.indexes.filter(
      ({ unique, primary, columns }) => unique && !primary && !key.columns.some((name) => columns.includes(name)),
    );
    const number = ownKeys.find(({ columns }) => columns.some((name) => name !== null && namesNumber(name)));
    if (number && !identified && !(named && isNameOfPart(table.name))) {
      return `its rows have a unique ${number.parts.join(', ')}`;
    }
    const referrers = this.keysTo(table.id).filter(({ tableId }) => tableId !== parent.id);
    const users = new Set(referrers.filter((each) => !this.tiesPart(each)).map(({ tableId }) => tableId)).size;
    if (users >= MANY_REFERRERS && !isNameOfPart(table.name)) return `${users} other tables refer to it`;
    if (named || identified || isNameOfPart(table.name)) return undefined;
    if (!cascades && referrers[0]) return `${this.sourceOf(referrers[0])} refers to it`;
    // A cascade outweighs a unique name, and it outweighs parts of the table's own, but not both together.
    const isName = (name: string | null): boolean =>
      table.columns.some((column) => column.name === name && column.codec.kind === 'text');
    const own = ownKeys.find(({ columns }) => !cascades || (referrers.length > 0 && columns.some(isName)));
    return own && `its rows have a unique ${own.parts.join(', ')}`;
  }

  /** Whether the key's table looks like a mere part of its target: it is named after it, or is a leaf that cascades. */
  private tiesPart(key: ForeignKey): boolean {
    const name = this.sourceOf(key);
    const isLeaf = this.keysTo(key.tableId).length === 0 && !isNameOfDocument(name);
    return isNamedAfter(name, this.targetOf(key)) || (key.onDelete === 'cascade' && isLeaf);
  }

  private sourceOf(key: ForeignKey): string {
    return this.nameOf.get(key.tableId) ?? key.name;
  }

  /** The keys by which other tables refer to this one. */
  private keysTo(tableId: string): ForeignKey[] {
    return (this.incoming.get(tableId) ?? []).filter((key) => key.tableId !== tableId);
  }

  /** A table that the account cannot see is known only by the key's name. */
  private targetOf(key: ForeignKey): string {
    return this.nameOf.get(key.referencedTableId) ?? key.name;
  }

  keysFrom(tableId: string): ForeignKey[] {
    return this.keys.get(tableId) ?? [];
  }
}
