import type { Table } from '../../model/catalogue.js';

/** How a proposed child is tied to its parent. */
export interface Tie {
  setting: 'foreignKey' | 'parentForeignKey';
  columns: string[];
  /** The catalogue alone would not lead to these columns. */
  spelledOut: boolean;
  where?: [column: string, value: string];
}

/** One place in a proposed model. */
export interface Proposal {
  table: Table;
  parent?: Proposal;
  tie?: Tie;
  /** It is set for a table that declares no key, or whose declared key is something that users edit. */
  key?: string[];
  /** Foreign keys, each with the columns that would label its target. */
  references?: [column: string, label: string[]][];
  /** Why it is only a comment. */
  doubt?: string;
  children: Proposal[];
}

/** The place itself, then each one above it. */
export function upward(proposal: Proposal): Proposal[] {
  return proposal.parent ? [proposal, ...upward(proposal.parent)] : [proposal];
}
