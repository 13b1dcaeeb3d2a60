import type { ColumnDescription } from '../../client/index.js';
import type { FieldText, Unparsed } from '../../editor/row.js';
import type { Content } from '../view/dom.js';

/** What a control edits: a column of a row, or the value of a filter. */
export interface Entry {
  id: string;
  label: string;
  column: ColumnDescription;
  /** The field has a star, so emptied text is a missing value. */
  required?: boolean;
  /** Undefined where nothing is stored yet. */
  stored: FieldText | undefined;
  /** Undefined while nothing is stored or entered. */
  text: () => FieldText | undefined;
  /** What was typed, while it is no value. */
  unparsed: () => string | undefined;
  enter: (input: FieldText | Unparsed | undefined) => void;
}

export interface Choice {
  content: Content;
  take: () => void;
}

/** Puts a question or an error under the control, until the next entry. */
export type Ask = (question: string, choices?: Choice[]) => void;

export interface Control {
  input: HTMLElement;
  /** What stands beside the input. */
  extras?: Content;
  /** Decides what the typed text means, where that takes a request. */
  settle?: () => Promise<void>;
}

/** What an emptied field holds: NULL, or in a new row nothing, so that the default applies. */
export const emptied = ({ stored }: Entry): null | undefined => (stored === undefined ? undefined : null);

export function placeholderOf({ column, text }: Entry, hint = ''): string {
  if (text() === '') return 'empty';
  if (text() === undefined && column.hasDefault) return 'default';
  return column.nullable ? 'NULL' : hint;
}
