import { typeOf } from '../../../api/path-text.js';
import { SetupError } from '../../../api/setup-error.js';
import type { Database } from '../../../database/database.js';
import { decodeRows } from '../../../database/decode-rows.js';
import type { Transaction } from '../../../database/transaction.js';
import { qualifiedName } from '../../../model/catalogue.js';
import {
  allTypes,
  type EntityType,
  foreignKeyOf,
  lineage,
  type Model,
  names,
  parentForeignKeyOf,
} from '../../../model/entity-type.js';
import { newId } from '../../grant/claim.js';

/** An instance that has not renewed for this long counts as dead, and its waiters leave the queue. */
const LIFE_MS = 5000;
export const RENEW_MS = 1000;

/** All that decides which lock covers a table's rows. Stored as JSON. */
interface Placement {
  type: string;
  table: string;
  /** From the root down: name, table, key, foreign key, and whether it is a `one` child. */
  lineage: string;
}

/** Empty for a place without them, whose record is then the same in every release. */
function furtherSettings(type: EntityType): unknown[] {
  const where = [...type.where].map(([{ name }, value]) => JSON.stringify([name, value])).sort();
  const parentForeignKey = names(parentForeignKeyOf(type));
  return where.length + parentForeignKey.length > 0 ? [{ where, parentForeignKey }] : [];
}

function placementsOf(model: Model): Placement[] {
  return allTypes(model).map((type) => ({
    type: type.id,
    table: qualifiedName(type.table),
    lineage: JSON.stringify(
      lineage(type).map((each) => [
        each.name,
        each.table.sql,
        names(each.key),
        names(foreignKeyOf(each)),
        each.one,
        ...furtherSettings(each),
      ]),
    ),
  }));
}

function disagreement(own: Placement, other: Placement, alive: boolean): SetupError {
  const root = typeOf(other.type);
  const fact = `This model has ${own.table} as ${own.type}, but ${alive ? 'a running instance has' : 'live locks were granted with'} ${other.table} as ${other.type}`;
  const replace = `the instances with the old model, let its locks on ${root} end or break them, and start again.`;
  return new SetupError(
    own.type === other.type && own.table !== other.table
      ? `${fact}. A type's name stands for one table in the whole database, so give ${root} another name in this model. Only if the table has moved: stop ${replace}`
      : `${fact}, with other names, keys or parents. Stop ${replace}`,
  );
}

/** Keeps instances whose models disagree about a table from granting locks at the same time. */
export class InstanceRegistry {
  readonly id = newId();
  private readonly placements: Placement[];
  private registering: Promise<void> | undefined;

  constructor(
    private readonly database: Database,
    model: Model,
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
    const own = JSON.stringify(this.placements);
    transaction.defer(control.lockNames(['instances'], 'exclusive'));
    const instances = await transaction.execute(lease.instances.all());
    for (const { id, model, alive } of decodeRows(instances, { id: 'text', model: 'text', alive: 'flag' })) {
      const theirs = JSON.parse(model) as Placement[];
      await this.requireAgreement(transaction, theirs, alive);
      const obsolete = id === this.id || (!alive && (model === own || !(await this.hasLocks(transaction, theirs))));
      if (obsolete) transaction.defer(lease.instances.remove(id));
    }
    transaction.defer(lease.instances.add(this.id, own, LIFE_MS));
    await transaction.commit();
  }

  private async requireAgreement(transaction: Transaction, theirs: Placement[], alive: boolean): Promise<void> {
    for (const other of theirs) {
      // A table may have several places.
      if (this.placements.some(({ lineage }) => lineage === other.lineage)) continue;
      const own = this.placements.find(
        ({ type, table, lineage }) => (type === other.type || table === other.table) && lineage !== other.lineage,
      );
      if (!own) continue;
      if (
        !alive &&
        !(await this.hasLocks(
          transaction,
          theirs.filter(({ type }) => typeOf(type) === typeOf(other.type)),
        ))
      )
        continue;
      throw disagreement(own, other, alive);
    }
  }

  private async hasLocks(transaction: Transaction, placements: Placement[]): Promise<boolean> {
    const statement = this.database.dialect.lease.locks.anyOfTypes(placements.map(({ type }) => type));
    return (await transaction.execute(statement)).rows.length > 0;
  }
}
