import type { Cell } from '../model/values/codec.js';

export interface Statement {
  text: string;
  values: Cell[];
  /** Transaction control or DDL, which some engines take only as a request of its own. */
  standalone?: boolean;
  /** It is not worth keeping a plan for, or its best plan changes with the size of its tables. */
  replan?: boolean;
  /** It may fire a trigger that returns rows of its own. */
  writes?: boolean;
  /** It may carry text that only a type's own input function can judge, and those raise any error code. */
  opaqueValues?: boolean;
}

export interface Result {
  rows: Cell[][];
  /** The rows that a write affected. */
  count: number;
}

export type Query = (statement: Statement) => Promise<Result>;

export function sql(text: string, ...values: Cell[]): Statement {
  return { text, values };
}

export function standalone(text: string): Statement {
  return { text, values: [], standalone: true };
}
