import { groupBy } from '../../support/lists.js';
import { dangles, type Dependency } from './dependency.js';
import type { RowWrite } from './row-write.js';

/** The dependencies that lie on a circle: those within a strongly connected component, by Kosaraju's two passes. */
export function circular(dependencies: Dependency[]): Dependency[] {
  const [from, to] = [groupBy(dependencies, ({ first }) => first), groupBy(dependencies, ({ then }) => then)];
  // A chain can be as long as an entity, so recursion would overflow the stack.
  const finished: RowWrite[] = [];
  const seen = new Set<RowWrite>();
  const stack = [...from.keys()].map((write) => ({ write, entered: false }));
  for (let top = stack.pop(); top; top = stack.pop()) {
    const { write, entered } = top;
    if (entered) finished.push(write);
    if (seen.has(write)) continue;
    seen.add(write);
    stack.push({ write, entered: true });
    for (const { then } of from.get(write) ?? []) stack.push({ write: then, entered: false });
  }
  const component = new Map<RowWrite, RowWrite>();
  for (const leader of finished.reverse()) {
    const open = [leader];
    for (let write = open.pop(); write; write = open.pop()) {
      if (component.has(write)) continue;
      component.set(write, leader);
      for (const { first } of to.get(write) ?? []) open.push(first);
    }
  }
  return dependencies.filter(({ first, then }) => component.get(first) === component.get(then));
}

/**
 * Chooses a few dependencies to drop, so that the rest form no circle. It plays the writes through in order. When all
 * that are left wait for each other, it picks one that has no firm dependency, and drops what that one waits for.
 * @param isFirm Whether a dependency must be kept. The firm ones must form no circle.
 */
function toGoRound(dependencies: Dependency[], isFirm: (dependency: Dependency) => boolean): Dependency[] {
  const from = groupBy(dependencies, ({ first }) => first);
  const waiting = new Map(
    [...groupBy(dependencies, ({ then }) => then)].map(([write, needs]) => [
      write,
      { needs, all: needs.length, firm: needs.filter(isFirm).length },
    ]),
  );
  const done = new Set<RowWrite>();
  const chosen: Dependency[] = [];
  const candidates = [...waiting.keys()]
    .filter((write) => waiting.get(write)?.firm === 0)
    .sort((a, b) => a.rank - b.rank);
  // An array's iterator also visits what is added on the way.
  for (const candidate of candidates) {
    if (done.has(candidate)) continue;
    for (const need of waiting.get(candidate)?.needs ?? []) if (!done.has(need.first)) chosen.push(need);
    const ready = [candidate];
    for (const write of ready) {
      done.add(write);
      for (const need of from.get(write) ?? []) {
        const { then } = need;
        const left = waiting.get(then);
        if (!left || done.has(then)) continue;
        if (--left.all === 0) ready.push(then);
        else if (isFirm(need) && --left.firm === 0) candidates.push(then);
      }
    }
  }
  return chosen;
}

export interface BrokenCircles {
  /** The dependencies that remain. They form no circle. */
  kept: Dependency[];
  /** The dependencies that are dropped, each by its `way`. */
  bypassed: Dependency[];
  /** Circles with no way round. The database decides: one statement may manage them, and else it names the constraint. */
  deadEnds: Dependency[];
}

/**
 * Drops dependencies until no circle is left. It prefers deferring, which no trigger sees. A reference to no row is the
 * last resort, since a trigger least expects it.
 */
export function breakCircles(dependencies: Dependency[]): BrokenCircles {
  const without = (all: Dependency[], some: Dependency[]): Dependency[] => {
    const dropped = new Set(some);
    return all.filter((each) => !dropped.has(each));
  };
  const hasNoWay = ({ way }: Dependency): boolean => !way;
  const hasNoPlainWay = ({ way }: Dependency): boolean => !way || dangles(way);
  let circles = circular(dependencies);
  const deferred = circles.filter(({ way }) => way?.kind === 'defer');
  const deadEnds = circular(circles.filter(hasNoWay));
  circles = without(circles, [...deferred, ...deadEnds]);
  const dangling = toGoRound(circular(circles.filter(hasNoPlainWay)), hasNoWay);
  const bypassed = [...deferred, ...dangling, ...toGoRound(circular(without(circles, dangling)), hasNoPlainWay)];
  return { kept: without(dependencies, [...bypassed, ...deadEnds]), bypassed, deadEnds };
}
