import { isDeepStrictEqual } from 'node:util';
import type { Requester } from '../../access/requester.js';
import type { Visibility } from '../../access/visibility.js';
import type { Data, EntityState } from '../../api/types.js';
import type { Inspector } from '../../inspection/inspector.js';
import { touches } from '../../locking/grant/claim.js';
import { Save } from '../../locking/save/save.js';
import type { Session } from '../../locking/session.js';
import type { Strategy, StrategyContext } from '../../locking/strategy.js';
import { notFound, parsePath, type Path } from '../../model/path.js';

export interface CheckedSave {
  changes: { path: string; data?: Data; version?: string }[];
  keepLock: boolean;
}

/** Saves under a session's lock. */
export class LockedWriter {
  /** Saves under way that keep their lock, by lock. */
  private readonly keeping = new Map<string, { asked: unknown; result: Promise<EntityState[]> }>();

  constructor(
    private readonly context: StrategyContext,
    private readonly strategy: Strategy,
    private readonly visibility: Visibility,
    private readonly inspector: Inspector,
  ) {}

  async save(
    who: Requester,
    session: Session,
    lockId: string,
    { changes, keepLock }: CheckedSave,
  ): Promise<EntityState[]> {
    const { store } = this.context;
    const [{ model }, { viewer }] = [store, who];
    const parsed = changes.map(({ path, data, version }, index) => {
      return { path: parsePath(model, path), data, version, pointer: `/changes/${index}${data ? '/data' : ''}` };
    });
    if (!this.visibility.surelyInScope(viewer, lockId)) await this.requireInScope(who, lockId, parsed);
    const save = (): Promise<EntityState[]> =>
      this.inspector.withOutside({ paths: [], mode: 'exclusive', viewer, lockId }, who, (follow) =>
        this.strategy.saves.save(session, lockId, new Save(store, model, parsed, who, follow), keepLock),
      );
    return keepLock ? this.once(lockId, [session.id, who.admin, who.sightKey, changes], save) : save();
  }

  /** A back end's lock can span tenants. This refuses changes to the others' paths. If the lock has ended, the strategy will say why. */
  private async requireInScope(who: Requester, lockId: string, changes: { path: Path }[]): Promise<void> {
    for (const { path } of changes) who.viewer.scopeOf(path.steps[0].type);
    const lock = await this.strategy.queries.byId(lockId);
    if (!lock) return;
    const { paths } = await this.visibility.lock(who, lock);
    const hidden = lock.paths.filter((path) => !paths.includes(path));
    const refused = changes.find(({ path }) => touches({ paths: hidden }, [path.text]));
    if (refused) throw notFound(refused.path);
  }

  /**
   * After a double click, an ordinary save's twin finds the lock gone. A save that keeps its lock would run twice, so an
   * equal save that arrives meanwhile gets the first one's result.
   */
  private once(lockId: string, asked: unknown, save: () => Promise<EntityState[]>): Promise<EntityState[]> {
    const last = this.keeping.get(lockId);
    if (last && isDeepStrictEqual(last.asked, asked)) return last.result;
    const result = save().finally(() => this.keeping.get(lockId)?.result === result && this.keeping.delete(lockId));
    this.keeping.set(lockId, { asked, result });
    return result;
  }
}
