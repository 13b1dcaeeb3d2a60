import { EntityLockError } from '../../api/error.js';
import { typeOf } from '../../api/path-text.js';
import { failedWith } from '../../database/database-error.js';
import { decodeRows } from '../../database/decode-rows.js';
import { workOn } from '../../entity/work.js';
import { type Model, subtree } from '../../model/entity-type.js';
import { parsePath } from '../../model/path.js';
import { Viewer } from '../../model/viewer.js';
import type { StrategyContext } from '../strategy.js';
import type { LeaseTable } from './lease-table.js';
import type { OptionalTables } from './optional-tables.js';
import { digest, type Lease } from './stored-form.js';

const LEASES_PER_PAGE = 500;

/** By the digest of a root type's name, the digest of all that decides how its paths are spelled. */
type Signatures = Map<string, string>;

function signaturesOf(model: Model): Signatures {
  const entries = [...model.values()].map((root): [string, string] => {
    const keys = subtree(root).map(({ id, key }) => [id, key.map(({ typeName, sql }) => [typeName, sql.type])]);
    return [digest(root.name), digest(JSON.stringify(keys))];
  });
  return new Map(entries);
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
  private checked: { model: Model; signatures: Signatures } | undefined;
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

  private async check(model: Model): Promise<void> {
    const signatures = signaturesOf(model);
    const before = this.checked?.signatures ?? (await this.stored());
    const differing = [...signatures].filter(([name, signature]) => before.get(name) !== signature);
    const changed = new Set(differing.map(([name]) => name).filter((name) => before.has(name)));
    if (changed.size > 0) await this.breakMisnamed(model, (path) => changed.has(digest(typeOf(path))));
    if (differing.length > 0 && this.tables.keyTypes) {
      const { database } = this.context;
      const { control, lease } = database.dialect;
      const writes = differing.flatMap(([name, signature]) => lease.keyTypes.set(name, signature));
      await database.run('write', [control.lockNames(['instances'], 'exclusive'), ...writes]);
    }
    this.checked = { model, signatures };
  }

  /** What the instances before this one had. */
  private async stored(): Promise<Signatures> {
    const { database } = this.context;
    const results = this.tables.keyTypes ? await database.query(database.dialect.lease.keyTypes.all()) : [];
    return new Map(decodeRows(results, { name: 'text', signature: 'text' }).map((row) => [row.name, row.signature]));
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
