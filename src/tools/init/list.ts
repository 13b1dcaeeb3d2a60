import type { CatalogueColumn } from '../../model/catalogue.js';
import { hintFor, looksSecret, namesNumber, wordsOf } from './name-hints.js';
import type { Proposal } from './proposal.js';
import { labelOf } from './references.js';

const NUMBERS = ['integer', 'bigint', 'decimal', 'float'];
const TIMES = ['date', 'datetime', 'datetimeoffset'];
const PARTY = /customer|client|vendor|supplier|partner|account|owner|^user/i;

/**
 * Picks the columns by which people look for an entity: its number and name, whom it concerns, its date, its status and
 * its total. It proposes no `sort`, since only the key is sure to have an index.
 */
export function proposeList({ table, references = [] }: Proposal): { columns: string[]; search: string[] } {
  const shown = table.columns.filter((column) => !column.obstacle && !looksSecret(column));
  const first = (kinds: string[], ...patterns: RegExp[]): string[] => {
    const fitting = shown.filter((column) => kinds.includes(column.codec.kind) && !isBookkeeping(column));
    const names = fitting.map(({ name }) => name);
    return patterns.flatMap((pattern) => names.filter((name) => pattern.test(wordsOf(name).join(' ')))).slice(0, 1);
  };
  const numbers = shown.filter(({ name, codec, nullable }) => codec.kind === 'text' && !nullable && namesNumber(name));
  const search = [...new Set([...numbers.slice(0, 1).map(({ name }) => name), ...(labelOf(table) ?? [])])];
  const parties = references.map(([name]) => name).filter((name) => PARTY.test(name));
  const columns = [
    ...search,
    ...parties.slice(0, 1),
    ...first(TIMES, /date$| on$/, /./),
    ...first(['text', ...NUMBERS], /^(?:status|state)$/),
    ...first(NUMBERS, /^(?:grand ?)?total(?: ?(?:due|amount))?(?: cents)?$/, /(?:total|amount|price)$/),
  ];
  // One column alone would tell less than the console shows without this setting.
  return { columns: columns.length > 1 ? [...new Set(columns)] : [], search };
}

/** Whether the column only records when or how often the row was written. */
function isBookkeeping(column: CatalogueColumn): boolean {
  return hintFor(column) !== undefined;
}
