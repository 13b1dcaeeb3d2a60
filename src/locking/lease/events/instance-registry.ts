import { typeOf } from '../../../api/path-text.js';
import type { Database } from '../../../database/database.js';
import { decodeRows } from '../../../database/decode-rows.js';
import type { Query } from '../../../database/statement.js';
import type { Transaction } from '../../../database/transaction.js';
import { qualifiedName } from '../../../model/catalogue.js';
import { allTypes, type Model } from '../../../model/entity-type.js';
import { zip } from '../../../support/lists.js';
import { newId } from '../../grant/claim.js';
import { storedSignatures, tableEntry } from '../key-changes.js';
import type { OptionalTables } from '../optional-tables.js';
import { disagreement, perhapsRenamed, type Placement, placementsOf } from '../placements.js';

/** An instance that has not renewed for this long counts as dead, and its waiters leave the queue. */
const LIFE_MS = 5000;
export const RENEW_MS = 1000;

/** An instance's row. That of a dead one stays while its locks or its waiters do. */
interface Registration {
  id: string;
  alive: boolean;
  placements: Placement[];
}

/** By the name of a table that is gone, the place in this model that may have its rows. */
type Renamed = Map<string, Placement>;

const hasLineage = (placements: Placement[], { lineage }: Placement): boolean =>
  placements.some((each) => each.lineage === lineage);

/** Keeps instances whose models disagree about a table from granting locks at the same time. */
export class InstanceRegistry {
  readonly id = newId();
  private readonly placements: Placement[];
  private registering: Promise<void> | undefined;

  constructor(
    private readonly database: Database,
    private readonly model: Model,
    private readonly tables: OptionalTables,
  ) {
    this.placements = placementsOf(model);
  }

  /** @throws SetupError if a running instance, or a live lock from a stopped one, has another model of a table. */
  register(): Promise<void> {
    return (this.registering ??= this.database
      .transact('write', (transaction) => this.enter(transaction))
      .finally(() => (this.registering = undefined)));
  }

  /** An instance that was taken for dead may have been replaced, so it must register again. */
  async renew(): Promise<void> {
    if ((await this.liveFor(LIFE_MS)) === 0) await this.register();
  }

  async leave(): Promise<void> {
    await this.liveFor(0);
  }

  private async liveFor(milliseconds: number): Promise<number> {
    return (await this.database.write(this.database.dialect.lease.instances.renew(this.id, milliseconds))).count;
  }

  private async enter(transaction: Transaction): Promise<void> {
    const { control, lease } = this.database.dialect;
    const query: Query = (statement) => transaction.execute(statement);
    const own = JSON.stringify(this.placements);
    transaction.defer(control.lockNames(['instances'], 'exclusive'));
    const rows = decodeRows(await query(lease.instances.all()), { id: 'text', model: 'text', alive: 'flag' });
    const all = rows.map((row) => ({ ...row, placements: JSON.parse(row.model) as Placement[] }));
    const renamedTo = await this.findRenamed(query, all);
    for (const { id, model, alive, placements } of all) {
      const kept = await this.requireAgreement(query, { id, alive, placements }, renamedTo);
      if (alive && id !== this.id) continue;
      const isNeeded =
        id !== this.id &&
        ((model !== own && (await this.hasLocks(query, kept))) ||
          (await query(lease.waiters.ofInstance(id))).rows.length > 0);
      if (isNeeded && kept.length === placements.length) continue;
      transaction.defer(lease.instances.remove(id));
      if (isNeeded) transaction.defer(lease.instances.add(id, JSON.stringify(kept), 0));
    }
    transaction.defer(lease.instances.add(this.id, own, LIFE_MS));
    await transaction.commit();
  }

  /**
   * @returns Its placements without the root types that disagree but have no locks. A dead instance's row must lose
   * those, or the next instance would take this one's locks for the dead one's.
   */
  private async requireAgreement(query: Query, theirs: Registration, renamedTo: Renamed): Promise<Placement[]> {
    let kept = theirs.placements;
    // A table may have several places.
    for (const other of theirs.placements.filter((each) => !hasLineage(this.placements, each))) {
      const own = this.placements.find(({ type, table }) => type === other.type || table === other.table);
      if (own && theirs.alive) throw disagreement(own, other, true);
      const renamed = renamedTo.get(other.table);
      const refusal = own ? disagreement(own, other, false) : renamed && perhapsRenamed(renamed, other);
      if (!refusal) continue;
      const ofRoot = theirs.placements.filter(({ type }) => typeOf(type) === typeOf(other.type));
      if (await this.hasLocks(query, ofRoot)) throw refusal;
      kept = kept.filter((each) => !ofRoot.includes(each));
    }
    return kept;
  }

  /**
   * Only its id tells that a table with a new name and a new type is an old one. Versions 0.1.0 and 0.2.0 store no ids,
   * so a table of theirs that is gone may be any that no instance has had yet.
   */
  private async findRenamed(query: Query, all: Registration[]): Promise<Renamed> {
    const { dialect } = this.database;
    const theirs = all.flatMap(({ placements }) => placements);
    const unheardOf = this.placements.find((own) => !hasLineage(theirs, own));
    const byId = new Map(zip(allTypes(this.model), this.placements).map(([{ table }, own]) => [table.id, own]));
    const stored = await storedSignatures(dialect, query, this.tables);
    const renamed: Renamed = new Map();
    for (const { table } of theirs.filter((other) => !this.placements.some((own) => own.table === other.table))) {
      const formerId = stored.get(tableEntry(table));
      const own = formerId === undefined ? unheardOf : byId.get(formerId);
      if (own) renamed.set(table, own);
    }
    if (renamed.size > 0)
      for (const table of (await dialect.readCatalogue(query)).tables) renamed.delete(qualifiedName(table));
    return renamed;
  }

  private async hasLocks(query: Query, placements: Placement[]): Promise<boolean> {
    const statement = this.database.dialect.lease.locks.anyOfTypes(placements.map(({ type }) => type));
    return (await query(statement)).rows.length > 0;
  }
}
