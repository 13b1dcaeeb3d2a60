import type { Catalogue, Table } from '../../model/catalogue.js';
import { looksSecret, nounOf, wordsOf } from './name-hints.js';
import type { Proposal } from './proposal.js';

/** The best label comes first. An e-mail address is never proposed, because whoever may pick a row gets its label. */
const LABELS = [
  ['first name', 'last name'],
  ['firstname', 'lastname'],
  ['display name'],
  ['full name'],
  ['name'],
  ['company name'],
  ['title'],
  ['label'],
  ['username'],
  ['number'],
  ['code'],
  ['description'],
];

export function labelOf(table: Table): string[] | undefined {
  const texts = table.columns.filter((each) => each.codec.kind === 'text' && !each.obstacle && !looksSecret(each));
  const find = (phrase: string): string[] =>
    texts
      .map(({ name }) => name)
      .filter((name) => [phrase, `${nounOf(table.name)} ${phrase}`].includes(wordsOf(name).join(' ')))
      .slice(0, 1);
  return LABELS.find((phrases) => phrases.every((phrase) => find(phrase).length > 0))?.flatMap(find);
}

/** Gives each place the foreign keys that lead to something with a name, apart from those that tie the entity together. */
export async function proposeReferences(proposal: Proposal, catalogue: Catalogue): Promise<void> {
  const { table, tie, children } = proposal;
  const passedOver = [
    ...table.columns.filter(({ obstacle }) => obstacle).map(({ name }) => name),
    ...(tie?.setting === 'foreignKey' ? tie.columns : []),
    ...children.flatMap((child) => (child.tie?.setting === 'parentForeignKey' ? child.tie.columns : [])),
  ];
  const references = new Map<string, string[]>();
  for (const { tableId, columns, referencedTableId: id } of catalogue.foreignKeys) {
    const [column, ...more] = columns;
    if (tableId !== table.id || column === undefined || more.length > 0 || passedOver.includes(column)) continue;
    const listed = catalogue.tables.find((each) => each.id === id);
    const label = listed && labelOf(await catalogue.describe(listed));
    if (label && !references.has(column)) references.set(column, label);
  }
  proposal.references = [...references];
  for (const child of children) await proposeReferences(child, catalogue);
}
