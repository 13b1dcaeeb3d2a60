/** The item that an invariant says is there. */
export function itemAt<Item>(items: readonly Item[], index: number): Item {
  const item = items[index];
  if (item === undefined) throw new RangeError(`Expected more than ${index} item(s), but there are ${items.length}.`);
  return item;
}

/** Pairs two lists that are equally long. */
export function zip<First, Second>(first: readonly First[], second: readonly Second[]): [First, Second][] {
  return first.map((item, index) => [item, itemAt(second, index)]);
}

export function append<Key, Item>(groups: Map<Key, Item[]>, key: Key, item: Item): void {
  const group = groups.get(key);
  if (group) group.push(item);
  else groups.set(key, [item]);
}

export function groupBy<Item, Key>(items: Iterable<Item>, keyOf: (item: Item) => Key): Map<Key, Item[]> {
  const groups = new Map<Key, Item[]>();
  for (const item of items) append(groups, keyOf(item), item);
  return groups;
}
