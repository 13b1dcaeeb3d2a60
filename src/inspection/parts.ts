import type { LockMode } from '../api/types.js';
import type { Statement } from '../database/statement.js';
import type { Dialect } from '../dialects/dialect.js';
import type { Work } from '../entity/work.js';
import { subtree } from '../model/entity-type.js';
import { outermost, type Path } from '../model/path.js';
import { lockResources, resourceName } from '../locking/grant/lock-resources.js';

/** One of the things that a lock takes, such as its rows in one table. Where somebody holds it, taking it fails as `busy`. */
export interface Part {
  takeAtOnce(): Promise<unknown>;
  /** @param waitMs For a part that does not heed the transaction's own lock time-out. */
  takeWaiting(waitMs: number): Promise<unknown>;
  /** See `ServerSessions.rowHolders`. */
  holders?: Statement;
}

/** The entities and resources that a request locks. */
export interface Targets {
  paths: Path[];
  resources?: string[];
  mode: LockMode;
}

export function partsOf({ control, sessions }: Dialect, work: Work, targets: Targets): Part[] {
  const { transaction, statements, viewer, maxRows: limit } = work;
  const { mode, resources = [] } = targets;
  const paths = outermost(targets.paths);
  const send = (...all: Statement[]): Promise<unknown> => Promise.all(all.map((each) => transaction.execute(each)));

  const tables = paths.flatMap((path) =>
    subtree(path.type).map((type): Part => {
      const scope = viewer.scopeOf(path.steps[0].type);
      const select = (wait: boolean): Statement => statements.select(type, path, { hold: mode, wait, scope, limit });
      return {
        takeAtOnce: () => send(select(false)),
        takeWaiting: () => send(select(true)),
        holders: sessions.rowHolders?.(type, path, mode, limit),
      };
    }),
  );
  const named = resources.map((resource): Part => ({
    takeAtOnce: () => lockResources(control, transaction, [resource], mode),
    takeWaiting: (waitMs) => send(control.lockNames([resourceName(resource)], mode, waitMs)),
  }));
  const announced = paths.map((path): Part => ({
    takeAtOnce: () => send(...control.announce([path], mode)),
    takeWaiting: (waitMs) => send(...control.announce([path], mode, waitMs)),
  }));
  // Whoever holds an announcement mostly holds rows too, and is found before the deadline by those.
  return [...tables, ...named, ...announced];
}
