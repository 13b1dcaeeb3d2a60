import { type Claim, rootsOf } from './claim.js';

/** Claims by root entity and by session, each in the order they were added. */
export class RootIndex<Item extends Claim> {
  private readonly byId = new Map<string, Item>();
  private readonly groups = new Map<string, Set<Item>>();

  get size(): number {
    return this.byId.size;
  }

  get(id: string): Item | undefined {
    return this.byId.get(id);
  }

  all(): Item[] {
    return [...this.byId.values()];
  }

  /** The claims on the roots of these paths. */
  near(paths: string[]): Item[] {
    const found: Item[] = [];
    for (const root of rootsOf(paths)) for (const item of this.groups.get(root) ?? []) found.push(item);
    return paths.length > 1 ? [...new Set(found)] : found;
  }

  hasAnyNear(paths: string[]): boolean {
    return this.size > 0 && rootsOf(paths).some((root) => this.groups.has(root));
  }

  /** A session's id has no slash, so it cannot be taken for a root. */
  ofSession(sessionId: string): Item[] {
    return [...(this.groups.get(sessionId) ?? [])];
  }

  add(item: Item): void {
    this.byId.set(item.id, item);
    for (const key of [item.sessionId, ...rootsOf(item.paths)]) {
      this.groups.set(key, (this.groups.get(key) ?? new Set<Item>()).add(item));
    }
  }

  delete(item: Item): void {
    this.byId.delete(item.id);
    for (const key of [item.sessionId, ...rootsOf(item.paths)]) {
      const group = this.groups.get(key);
      if (group?.delete(item) && group.size === 0) this.groups.delete(key);
    }
  }
}
