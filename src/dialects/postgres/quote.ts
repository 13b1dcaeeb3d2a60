import pg from 'pg';

export const quote: (name: string) => string = pg.escapeIdentifier;

/** For names in generated DDL, which takes no parameters. */
export const literal: (text: string) => string = pg.escapeLiteral;

/** An array literal of texts, to be sent as one parameter. */
export function arrayText(items: readonly (string | null)[]): string {
  // Most arrays need no escape, and then no text is made for each element.
  if (items.length > 0 && items.every((item) => item !== null && !/["\\]/.test(item)))
    return `{"${items.join('","')}"}`;
  return `{${items.map((item) => (item === null ? 'NULL' : `"${item.replace(/["\\]/g, '\\$&')}"`)).join(',')}}`;
}
