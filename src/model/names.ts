import { closest, distance } from 'fastest-levenshtein';
import type { TableName } from './catalogue.js';

const PART = String.raw`\[(?:[^\]]|\]\])+\]|"(?:[^"]|"")+"|[^.]+`;
const QUALIFIED = new RegExp(`^(${PART})(?:\\.(${PART}))?$`);

/** Without letter case, spaces at either end, or the full-width letters that East Asian keyboards type. */
const fold = (text: string): string => text.normalize('NFKC').trim().toLowerCase();

/** A sentence that offers the known name nearest to a wrong one, with a space before it. Empty if none is like it. */
export function nearest(name: string, known: string[]): string {
  if (known.length === 0) return '';
  const [wrong, folded] = [fold(name.slice(0, 200)), known.map(fold)];
  const best = closest(wrong, folded);
  const unrelated = distance(wrong, best) === Math.max(wrong.length, best.length);
  return unrelated ? '' : ` Did you mean "${known[folded.indexOf(best)]}"?`;
}

/** Removes SQL's `[brackets]` or `"quotes"` from a name. */
export function unquote(name: string): string {
  if (/^\[.+\]$/s.test(name)) return name.slice(1, -1).replaceAll(']]', ']');
  if (/^".+"$/s.test(name)) return name.slice(1, -1).replaceAll('""', '"');
  return name;
}

export function splitTableName(text: string): Partial<TableName> & { name: string } {
  const [, first = text, second] = QUALIFIED.exec(text.trim()) ?? [];
  return second === undefined ? { name: unquote(first) } : { schema: unquote(first), name: unquote(second) };
}

/** The items with this name: as written, else without its quotes, else in any letter case, else folded. */
export function matching<Item>(items: Item[], nameOf: (item: Item) => string, name: string): Item[] {
  const bare = unquote(name);
  const tests = [
    (own: string) => own === name,
    (own: string) => own === bare,
    (own: string) => own.normalize().toLowerCase() === bare.normalize().toLowerCase(),
    (own: string) => fold(own) === fold(bare),
  ];
  return tests.map((test) => items.filter((item) => test(nameOf(item)))).find((found) => found.length > 0) ?? [];
}
