import type { References } from '../references.js';

/** Which rows of a long table are shown. */
export interface TableWindow {
  search: string;
  page: number;
  /** The number of the row that Go to row has found. */
  sought?: number;
}

/** What the rows of an entity are drawn for. */
export interface Form {
  /** False in display mode, and under a removed row. */
  editing: boolean;
  references: References;
  /** By the table's label, so that a table keeps its place between display mode and change mode. */
  windows: Map<string, TableWindow>;
  /** For each field that was drawn with an error: a function that removes the error once its row no longer has it. */
  errors: Set<() => void>;
  /** For each reference that has typed text: a function that looks the text up. */
  unsettled: Map<string, () => Promise<void>>;
  /** Draws the rows again, then puts the focus on the first control in the element with this id. */
  redraw: (focus?: string) => void;
}
