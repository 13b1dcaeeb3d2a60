import { rootOf } from '../api/path-text.js';
import { groupBy, itemAt, zip } from '../support/lists.js';
import type { Path } from '../model/path.js';
import { type Cell, reencode } from '../model/values/codec.js';
import type { Work } from './work.js';

/** By the path of a root entity, the encoded values of its `scope` columns. */
export type RootScopes = Record<string, Cell[]>;

export interface ScopeReading {
  /** Of the rows that the database showed, whether or not they are in the viewer's scope. */
  scopes: RootScopes;
  /** The paths whose roots do not exist for the viewer. */
  hidden: Path[];
}

/** Reads whose these entities are, in one round trip. Types without a `scope` are passed over. */
export async function readScopes({ transaction, statements, viewer }: Work, paths: Path[]): Promise<ScopeReading> {
  const scoped = paths.filter(({ steps }) => steps[0].type.scope.size > 0);
  const scopes: RootScopes = {};
  const seen = new Set<string>();
  const readings = [...groupBy(scoped, ({ steps }) => steps[0].type)].map(async ([type, ofType]) => {
    if (!viewer.mayUse(type)) return;
    const keys = ofType.map(({ steps }) => steps[0].key);
    const { rows } = await transaction.execute(statements.scopes(type, viewer.scopeOf(type), keys));
    for (const [index, inScope, ...cells] of rows) {
      const root = rootOf(itemAt(ofType, Number(index)).text);
      scopes[root] = zip([...type.scope.keys()], cells).map(([{ codec }, cell]) => cell && reencode(codec, cell));
      if (inScope === '1') seen.add(root);
    }
  });
  await Promise.all(readings);
  return { scopes, hidden: scoped.filter(({ text }) => !seen.has(rootOf(text))) };
}
