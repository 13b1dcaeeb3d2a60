import type { ColumnDescription } from '../../client/index.js';
import { hasEmptyValue } from '../../editor/draft/values.js';
import type { FieldText } from '../../editor/row.js';

export { hasEmptyValue, isStructured, textOf } from '../../editor/draft/values.js';
export type { FieldText };

/** What the content of a text control means, given the value that was read. */
export function interpret(column: ColumnDescription, content: string, stored: FieldText): FieldText {
  if (content === '') return hasEmptyValue(column) && stored !== null ? '' : null;
  if (stored === null) return content;
  // A textarea reports every line end as LF.
  if (content === stored.replace(/\r\n?/g, '\n')) return stored;
  const usesCrLf = stored.includes('\r\n') && !/(?<!\r)\n/.test(stored);
  return usesCrLf ? content.replaceAll('\n', '\r\n') : content;
}
