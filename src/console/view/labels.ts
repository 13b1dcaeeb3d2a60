import { decodeLeniently } from '../../api/decode-leniently.js';
import type { ColumnDescription } from '../../client/index.js';
import type { Row } from '../../editor/index.js';

/** `Unit price` for `unit_price`, `Invoice ID` for `InvoiceID`. */
export function labelOf(name: string): string {
  const words = name
    .replace(/(\p{Ll})(\p{Lu})/gu, '$1 $2')
    .replace(/_+/g, ' ')
    .trim();
  return (words.charAt(0).toUpperCase() + words.slice(1)).replace(/\bid$/i, 'ID') || name;
}

/** A reference shows its target, so it is `Customer` rather than `Customer ID`. */
export function captionOf({ name, reference }: ColumnDescription): string {
  return reference ? labelOf(name).replace(/ ID$/, '') : labelOf(name);
}

export const readablePath = decodeLeniently;

/** `10248, 11` for `10248,11`. A comma inside a part is encoded, so it gets no space. */
export const readableKey = (key: string): string => readablePath(key.replaceAll(',', ', '));

/** `Invoices / 7` for `invoices/7`. */
export function titleOf(path: string): string {
  const [type = '', key] = path.split('/');
  return key === undefined ? `${labelOf(type)} / New` : `${labelOf(type)} / ${readableKey(key)}`;
}

/** `ID 5 (Leonie, Köhler)`: the key, and the first texts that the list shows. */
export function summaryOf(root: Row): string {
  const { key, list } = root.type;
  const texts = root.columns
    .filter(({ name, kind }) => kind === 'text' && !key.includes(name))
    .filter(({ name }) => !list?.columns.length || list.columns.includes(name))
    .flatMap(({ name }) => root.text(name)?.slice(0, 60) || [])
    .slice(0, 2);
  return `${key.map(labelOf).join(', ')} ${root.key}${texts.length > 0 ? ` (${texts.join(', ')})` : ''}`;
}
