import { isDeepStrictEqual } from 'node:util';
import type { Data, EntityState } from '../../api/types.js';
import type { Author } from '../../entity/author.js';
import { SaveTrace } from '../../inspection/save-trace.js';
import type { Follow } from '../../inspection/write-watch.js';
import { Save } from '../../locking/save/save.js';
import type { Session } from '../../locking/session.js';
import type { Strategy, StrategyContext } from '../../locking/strategy.js';
import { parsePath } from '../../model/path.js';
import type { LocksById } from '../locks-by-id.js';
import type { Visibility } from '../../access/visibility.js';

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
    private readonly byId: LocksById,
  ) {}

  async save(
    session: Session,
    lockId: string,
    { changes, keepLock }: CheckedSave,
    author: Author,
    follow: Follow,
  ): Promise<EntityState[]> {
    const { store, database } = this.context;
    const { model } = store;
    const parsed = changes.map(({ path, data, version }, index) => {
      return { path: parsePath(model, path), data, version, pointer: `/changes/${index}${data ? '/data' : ''}` };
    });
    if (!this.visibility.surelySees(author.viewer, lockId))
      await this.byId.requireSaveInScope(author.viewer, lockId, parsed);
    const trace = new SaveTrace(database.dialect.sessions, lockId, follow);
    const save = (): Promise<EntityState[]> =>
      this.strategy.saves.save(session, lockId, new Save(store, model, parsed, author, trace), keepLock);
    return keepLock ? this.once(lockId, [session.id, changes], save) : save();
  }

  /** A save that keeps its lock cannot refuse its own double click, so the second shares the first's result. */
  private once(lockId: string, asked: unknown, save: () => Promise<EntityState[]>): Promise<EntityState[]> {
    const last = this.keeping.get(lockId);
    if (last && isDeepStrictEqual(last.asked, asked)) return last.result;
    const result = save().finally(() => this.keeping.get(lockId)?.result === result && this.keeping.delete(lockId));
    this.keeping.set(lockId, { asked, result });
    return result;
  }
}
