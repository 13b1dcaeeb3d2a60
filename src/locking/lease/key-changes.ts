import { EntityLockError } from '../../api/error.js';
import { typeOf } from '../../api/path-text.js';
import { DatabaseError, failedWith } from '../../database/database-error.js';
import { decodeRows } from '../../database/decode-rows.js';
import type { Query } from '../../database/statement.js';
import type { Transaction } from '../../database/transaction.js';
import type { Dialect } from '../../dialects/dialect.js';
import { workOn } from '../../entity/work.js';
import { qualifiedName } from '../../model/catalogue.js';
import { allTypes, type EntityType, type Model, subtree } from '../../model/entity-type.js';
import { parsePath, type Path } from '../../model/path.js';
import { Viewer } from '../../model/viewer.js';
import type { StrategyContext } from '../strategy.js';
import type { LeaseTable } from './lease-table.js';
import type { OptionalTables } from './optional-tables.js';
import { digest, type Lease } from './stored-form.js';

const LEASES_PER_PAGE = 500;

/**
 * The rows of `key_types`. By the digest of a root type's name, the digest of all that decides which rows its paths name.
 * By a {@link tableEntry}, the id of the table that has this name.
 */
type Signatures = Map<string, string>;

export const tableEntry = (name: string): string => digest(`table/${name}`);

function signaturesOf(model: Model): Signatures {
  const signatures: Signatures = new Map();
  for (const root of model.values()) {
    const keys = subtree(root).map(({ id, table, key }) => {
      signatures.set(tableEntry(qualifiedName(table)), table.id);
      return [id, table.id, key.map(({ typeName, sql, codec }) => [typeName, sql.type, codec.values])];
    });
    signatures.set(digest(root.name), digest(JSON.stringify(keys)));
  }
  return signatures;
}

/** What the instances before this one had. */
export async function storedSignatures({ lease }: Dialect, query: Query, tables: OptionalTables): Promise<Signatures> {
  const results = tables.keyTypes ? await query(lease.keyTypes.all()) : [];
  return new Map(decodeRows(results, { name: 'text', signature: 'text' }).map((row) => [row.name, row.signature]));
}

/** A path through a child that this model lacks is another instance's, and is for that one to judge. */
function hasPlaceFor(model: Model, path: string): boolean {
  const segments = path.split('/');
  let types = [...model.values()];
  while (segments.length > 0) {
    const name = segments.shift();
    const type = types.find((each) => each.name === name);
    if (!type) return false;
    if (!type.one) segments.shift();
    types = type.children;
  }
  return true;
}

/**
 * A lease is named by its path. A migration that changes a key's type can change a held row's path, as from `orders/7` to
 * `orders/7.00`, and the row would then be free under its new name. So those leases are broken before this instance
 * grants anything with the new types. Leases whose paths are still right, as after widening a key, go on.
 */
export class KeyChanges {
  private checked: { model: Model; signatures: Signatures; types: Map<string, EntityType> } | undefined;
  private checking: Promise<void> | undefined;

  constructor(
    private readonly context: StrategyContext,
    private readonly table: LeaseTable,
    private readonly tables: OptionalTables,
  ) {}

  /** Resolves once the leases agree with the present model. */
  async settle(): Promise<void> {
    while (this.checked?.model !== this.context.store.model) {
      await (this.checking ??= this.check(this.context.store.model).finally(() => (this.checking = undefined)));
    }
  }

  /**
   * An instance may not have noticed a migration yet, and would still give the row its old path. Call this after the
   * transaction has locked the rows, since no migration can change their tables from then on.
   * @throws DatabaseError `schema-changed`, if a key on these paths has another type than at the last {@link settle}.
   */
  async requireSameKeys(transaction: Transaction, paths: Path[]): Promise<void> {
    const { rows } = this.context.database.dialect;
    const ids = new Set(paths.flatMap(({ steps }) => steps.map(({ type }) => type.id)));
    const types = [...ids].flatMap((id) => this.checked?.types.get(id) ?? []);
    const changed = await Promise.all(types.map((type) => transaction.execute(rows.changedKey(type))));
    if (changed.some((result) => result.rows.length > 0))
      throw new DatabaseError('schema-changed', 'The type of a key has changed.');
  }

  private async check(model: Model): Promise<void> {
    const { database } = this.context;
    const signatures = signaturesOf(model);
    const before = this.checked?.signatures ?? (await storedSignatures(database.dialect, database.query, this.tables));
    const differing = [...signatures].filter(([name, signature]) => before.get(name) !== signature);
    const changed = new Set(differing.map(([name]) => name).filter((name) => before.has(name)));
    if (changed.size > 0) await this.breakMisnamed(model, (path) => changed.has(digest(typeOf(path))));
    if (differing.length > 0 && this.tables.keyTypes) {
      const { control, lease } = database.dialect;
      const writes = differing.flatMap(([name, signature]) => lease.keyTypes.set(name, signature));
      await database.run('write', [control.lockNames(['instances'], 'exclusive'), ...writes]);
    }
    this.checked = { model, signatures, types: new Map(allTypes(model).map((type) => [type.id, type])) };
  }

  private async breakMisnamed(model: Model, isInDoubt: (path: string) => boolean): Promise<void> {
    const { locks } = this.context.database.dialect.lease;
    for (let after: number | undefined = 0; after !== undefined;) {
      const page: Lease[] = await this.table.read(locks.page(after, LEASES_PER_PAGE, undefined, undefined));
      for (const lease of page.filter(({ live }) => live)) {
        for (const path of lease.paths.filter(isInDoubt)) {
          if (await this.stillNames(model, path)) continue;
          const note = `a migration has changed the key of ${path}`;
          await this.table.end(locks.byId(lease.id), { reason: 'broken', note });
          break;
        }
      }
      after = page[LEASES_PER_PAGE - 1]?.fence;
    }
  }

  private async stillNames(model: Model, text: string): Promise<boolean> {
    const { database, store } = this.context;
    if (!hasPlaceFor(model, text)) return true;
    try {
      const path = parsePath(model, text);
      const [row] = await database.transact('read', (transaction) => {
        const work = { ...store.work(transaction, new Viewer(model, null, undefined)), keysOnly: true };
        return store.tree.at(path.type).row.read(workOn(work, path, true), 'none');
      });
      // A row that a policy hides can be judged only by the spelling of its path.
      const mayBeHidden = path.steps.some(({ type }) => type.table.rowSecurity);
      return (row?.path ?? (mayBeHidden ? path : undefined))?.text === text;
    } catch (error) {
      if (error instanceof EntityLockError || failedWith(error, 'invalid')) return false;
      throw error;
    }
  }
}
