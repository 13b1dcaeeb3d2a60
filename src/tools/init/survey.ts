import {
  type Catalogue,
  type ForeignKey,
  isUnique,
  keyIndex,
  qualifiedName,
  type Table,
} from '../../model/catalogue.js';
import { MAX_MODEL_DEPTH } from '../../model/file/config.js';
import { groupBy } from '../../support/lists.js';
import { isNamedForKeyOf, isNameOfSinglePart, nounOf, typeColumnFor, wordsOf } from './name-hints.js';
import { Ownership } from './ownership.js';
import { type Proposal, type Tie, upward } from './proposal.js';

/** The names of each table's columns, by the table's qualified name. */
export type ColumnNames = ReadonlyMap<string, string[]>;

type Child = Proposal & { parent: Proposal };

/** Finds the tables that a root owns, and those that it may own. Each table gets one place, so all fit in one model. */
export class Survey {
  readonly root: Proposal;
  private readonly placed = new Map<string, Proposal>();
  private readonly unfit = new Map<string, string>();
  private readonly ownership: Ownership;

  constructor(
    private readonly catalogue: Catalogue,
    private readonly columnNames: ColumnNames,
    table: Table,
  ) {
    this.ownership = new Ownership(catalogue);
    this.root = { table, key: this.keyFor(table), children: [] };
    this.placed.set(table.id, this.root);
  }

  async run(): Promise<void> {
    await this.addOwned(() => true);
    const owned = [...this.placed.values()];
    for (const parent of owned) {
      for (const child of await this.referringTo(parent)) this.place(child);
      await this.offerParts(parent);
    }
    await this.offerUndeclared();
    await this.addOwned((parent) => !owned.includes(parent));
  }

  /** Takes a child out again, with all that lies below it. */
  remove(child: Proposal, why: string): void {
    if (child.parent) child.parent.children = child.parent.children.filter((each) => each !== child);
    for (const [id, each] of this.placed) if (upward(each).includes(child)) this.placed.delete(id);
    this.unfit.set(child.table.id, why);
  }

  /** The tables and keys that touch the entity and have no place in it, each with the reason. */
  leftOut(): string[] {
    const tables = new Map(this.unfit);
    const keys: string[] = [];
    for (const key of this.catalogue.foreignKeys) {
      const from = this.placed.get(key.tableId);
      if (!from || upward(from).some((each) => each.doubt)) continue;
      if (key.referencedTableId === key.tableId) {
        keys.push(`${from.table.name} (${key.columns.join(', ')}): a tree in one table is not supported`);
      } else if (!tables.has(key.referencedTableId)) {
        tables.set(key.referencedTableId, `${from.table.name} refers to it, but does not own it`);
      }
    }
    const absent = this.catalogue.tables.filter(({ id }) => tables.has(id) && !this.placed.has(id));
    return [...absent.map((table) => `${qualifiedName(table)}: ${tables.get(table.id)}`), ...keys];
  }

  /** Goes round again after each gain, since a table's other owner may have turned out to be in the entity. */
  private async addOwned(under: (parent: Proposal) => boolean): Promise<void> {
    for (let known = 0; known < this.placed.size;) {
      known = this.placed.size;
      // A Map's iterator also visits what is added on the way, which makes this breadth first.
      for (const parent of this.placed.values()) {
        if (!under(parent)) continue;
        for (const child of await this.referringTo(parent)) if (!child.doubt) this.place(child);
      }
    }
  }

  private async referringTo(parent: Proposal): Promise<Child[]> {
    const option = upward(parent).find((each) => each.doubt);
    const together = [...this.placed.values()].filter((each) =>
      upward(each).every((above) => !above.doubt || above === option),
    );
    const inside = new Set(together.map(({ table }) => table.id));
    const incoming = this.catalogue.foreignKeys.filter((key) => key.referencedTableId === parent.table.id);
    const children: Child[] = [];
    for (const [id, [first, ...others]] of groupBy(incoming, (key) => key.tableId)) {
      const table = await this.unplaced(id);
      if (!table || !first) continue;
      const key = this.ownership.best(table, [first, ...others]);
      const tie: Tie = { setting: 'foreignKey', columns: key.columns, spelledOut: others.length > 0 };
      const doubt = this.ownership.doubt(table, key, parent.table, inside);
      const keyless = keyIndex(table) ? undefined : 'it declares no key';
      children.push({ table, parent, tie, doubt: doubt ?? keyless, children: [] });
    }
    return children;
  }

  /** Offers the tables that the parent points at, where each of its rows may have one of its own. */
  private async offerParts(parent: Proposal): Promise<void> {
    const taken = [...(parent.tie?.columns ?? []), ...(keyIndex(parent.table)?.columns ?? [])];
    for (const key of this.ownership.keysFrom(parent.table.id)) {
      const table = key.columns.some((name) => taken.includes(name))
        ? undefined
        : await this.unplaced(key.referencedTableId);
      if (!table || !(isUnique(parent.table, key.columns) || isNameOfSinglePart(table.name))) continue;
      taken.push(...key.columns);
      const doubt = `${parent.table.name} points at it: a part only if nothing else uses its row`;
      const tie: Tie = { setting: 'parentForeignKey', columns: key.columns, spelledOut: true };
      this.place({ table, parent, tie, doubt, children: [] });
    }
  }

  /** Offers the tables that seem to hold the root's key without a foreign key, as `invoice_id`, or as `owner_type` and `owner_id`. */
  private async offerUndeclared(): Promise<void> {
    const { root } = this;
    const [keyName, ...more] = root.key ?? keyIndex(root.table)?.columns ?? [];
    const rootKey = root.table.columns.find(({ name }) => name === keyName);
    if (!rootKey || more.length > 0) return;
    const family = (kind: string): string => (kind === 'bigint' ? 'integer' : kind);
    const noun = nounOf(root.table.name);
    for (const listed of this.catalogue.tables) {
      const names = this.columnNames.get(qualifiedName(listed)) ?? [];
      const declared = this.ownership.keysFrom(listed.id).flatMap((key) => key.columns);
      for (const name of names.filter((each) => !declared.includes(each))) {
        const typeName = typeColumnFor(name, names);
        if (typeName === undefined && !isNamedForKeyOf(name, root.table.name)) continue;
        const table = await this.unplaced(listed.id);
        const [column, typeColumn] = [name, typeName].map((each) => table?.columns.find((own) => own.name === each));
        if (!table || !column || family(column.codec.kind) !== family(rootKey.codec.kind)) continue;
        const tie: Tie = { setting: 'foreignKey', columns: [name], spelledOut: true };
        let doubt = `${name} looks like a foreign key, but the database has none`;
        if (typeColumn) {
          // A country's own CountryID and CountryType say nothing about other tables.
          if (isNamedForKeyOf(name, table.name) || keyIndex(table)?.columns.join() === name) continue;
          const value =
            typeColumn.codec.kind === 'text'
              ? className(noun)
              : typeColumn.codec.values?.find((label) => nounOf(label) === noun);
          if (value === undefined) continue;
          tie.where = [typeColumn.name, value];
          doubt = `it serves several tables: check the value of ${typeColumn.name}`;
        }
        this.place({ table, parent: root, tie, doubt, children: [] });
      }
    }
  }

  private place(child: Child): void {
    const { table, parent } = child;
    child.key = this.keyFor(table);
    if (!keyIndex(table) && !child.key) this.unfit.set(table.id, 'it has no usable key');
    else if (upward(child).length > MAX_MODEL_DEPTH) this.unfit.set(table.id, 'it lies too deep');
    else {
      parent.children.push(child);
      this.placed.set(table.id, child);
    }
  }

  /** The `key` to write into the model. It is undefined if the declared key will do, or if there is no likely one. */
  private keyFor(table: Table): string[] | undefined {
    const declared = keyIndex(table);
    if (!declared) return likelyKey(table, this.ownership.keysFrom(table.id));
    const surrogate = this.ownership.surrogate(table, declared.columns);
    return surrogate === undefined ? undefined : [surrogate];
  }

  /** Describes a table, unless it has a place already or can have none. */
  private async unplaced(id: string): Promise<Table | undefined> {
    const listed = this.catalogue.tables.find((table) => table.id === id);
    if (!listed || this.placed.has(id)) return undefined;
    if (listed.heirs.length > 0) return void this.unfit.set(id, 'table inheritance is not supported');
    const table = await this.catalogue.describe(listed);
    return table.obstacle ? void this.unfit.set(id, `it ${table.obstacle.cause}`) : table;
  }
}

/** The name of a class, as Rails, Laravel and others write it into a type column. */
function className(noun: string): string {
  return noun.replace(/(?:^| )(.)/gu, (_, first: string) => first.toUpperCase());
}

/** Guesses the key of a table that declares none: its `id`, or the columns of a table that only joins others. */
function likelyKey(table: Table, keys: ForeignKey[]): string[] | undefined {
  const usable = table.columns.filter((column) => column.usableInKey).map((column) => column.name);
  const id = usable.find((name) => name.toLowerCase() === 'id');
  if (id !== undefined) return [id];
  const refers = (name: string): boolean =>
    wordsOf(name).at(-1) === 'id' || keys.some((key) => key.columns.includes(name));
  const joining = usable.length === 2 && table.columns.length === 2 ? usable : usable.filter(refers);
  return joining.length > 1 ? joining : undefined;
}
