import { pointerTo } from '../api/error.js';
import { isJsonObject } from '../api/exact-json.js';
import type { LockMode } from '../api/types.js';
import type { Hold } from '../dialects/dialect.js';
import type { EntityType } from '../model/entity-type.js';
import type { Row } from './row.js';
import type { Edit, Edits, EntityNode, EntityWork } from './work.js';

/** A row with its children. It locks and stages its own row first, then each child in the model's order. */
export class ComplexEntity implements EntityNode {
  readonly type: EntityType;

  constructor(
    private readonly own: EntityNode,
    private readonly children: EntityNode[],
  ) {
    this.type = own.type;
  }

  lock(work: EntityWork, mode?: LockMode): Promise<Row[]> {
    return this.gather(work, (node) => node.lock(work, mode));
  }

  read(work: EntityWork, hold: Hold): Promise<Row[]> {
    return this.gather(work, (node) => node.read(work, hold));
  }

  async stage(work: EntityWork, { edits, review }: Edits): Promise<void> {
    await this.own.stage(work, { edits, review });
    const staged = this.children.map(async (child) => {
      const { name } = child.type;
      const given = edits.flatMap(({ row, value, pointer }): Edit[] => {
        const part = isJsonObject(value) && Object.hasOwn(value, name) ? value[name] : undefined;
        return part === undefined ? [] : [{ row, value: part, pointer: pointerTo(pointer, name) }];
      });
      if (given.length > 0) await child.stage(work, { edits: given, review });
    });
    await Promise.all(staged);
  }

  /** Starts every node before waiting for any, so that their statements travel together, top-down. */
  private async gather(work: EntityWork, fetch: (node: EntityNode) => Promise<Row[]>): Promise<Row[]> {
    const [parents = [], ...children] = await Promise.all([fetch(this.own), ...this.children.map(fetch)]);
    const keyOf = (row: Row | undefined): string => JSON.stringify(row?.storedKey);
    const byKey = this.type === work.path.type ? undefined : new Map(parents.map((row) => [keyOf(row), row]));
    children.forEach((rows, index) => {
      for (const row of rows) {
        // A row has no parent if another application inserted both between the two statements. It is left out, and the
        // next version check notices the new rows.
        row.parent = byKey ? byKey.get(keyOf(row.parent)) : parents[0];
        row.parent?.children[index]?.push(row);
      }
    });
    return parents;
  }
}
