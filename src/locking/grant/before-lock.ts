import { EntityLockError } from '../../api/error.js';
import type { Data } from '../../api/types.js';
import type { Transaction } from '../../database/transaction.js';
import type { EntityStore } from '../../entity/entity-store.js';
import { workOn } from '../../entity/work.js';
import { notFound, type Path } from '../../model/path.js';
import type { Viewer } from '../../model/viewer.js';
import { within } from '../../support/within.js';
import type { BeforeLock } from './lock-context.js';

/** Who asks for the lock. */
export interface Asker {
  user: string | null;
  viewer: Viewer;
}

/** A hook has called `refuse`. */
export class HookRefusal extends EntityLockError {
  constructor(text: string) {
    super('forbidden', text);
  }
}

/** The application's `beforeLock` hooks. */
export class BeforeLockHooks {
  constructor(
    private readonly store: EntityStore,
    private readonly hooks: ReadonlyMap<string, BeforeLock>,
  ) {}

  concern(paths: Path[]): boolean {
    return paths.some(({ steps }) => this.hooks.has(steps[0].type.name));
  }

  /**
   * Asks the hook of each root of these paths. The transaction has locked the paths' rows.
   * @throws HookRefusal
   */
  async ask(transaction: Transaction, paths: Path[], asker: Asker): Promise<void> {
    const roots = new Map(paths.map((path) => path.prefix(1)).map((root) => [root.text, root]));
    for (const root of roots.values()) {
      const hook = this.hooks.get(root.type.name);
      if (hook) await call(hook, root, await this.ownColumns(transaction, root, asker), asker, transaction);
    }
  }

  private async ownColumns(transaction: Transaction, asked: Path, { viewer }: Asker): Promise<Data> {
    const { store } = this;
    const root = store.upToDate(asked);
    const [row] = await store.tree.at(root.type).row.read(workOn(store.work(transaction, viewer), root, false), 'none');
    if (!row) throw notFound(root);
    const data = row.toData();
    for (const child of root.type.children) delete data[child.name];
    return data;
  }
}

async function call(hook: BeforeLock, root: Path, data: Data, asker: Asker, transaction: Transaction): Promise<void> {
  let refusal: HookRefusal | undefined;
  let running = true;
  const refuse = (text: string): never => {
    refusal ??= new HookRefusal(String(text));
    // Once the hook is over, the caller is a callback that it left behind, where nobody would catch a throw.
    if (running) throw refusal;
    return undefined as never;
  };
  const run = async (): Promise<boolean> => {
    await hook({ path: root.text, data, user: asker.user, claims: asker.viewer.claims ?? {}, refuse });
    return true;
  };
  // The server ends a transaction that has been idle for the whole reply time-out.
  const limitMs = transaction.replyTimeoutMs / 2;
  let returned: boolean;
  try {
    returned = await within(limitMs, run(), false);
  } catch (error) {
    throw refusal ?? error;
  } finally {
    running = false;
  }
  // A refusal stands even if the hook has caught it.
  if (refusal) throw refusal;
  if (!returned)
    throw new EntityLockError('internal', `beforeLock of ${root.type.name} ran for ${limitMs} ms. Nothing was locked.`);
}
