import { decodeRows } from '../../database/decode-rows.js';
import { type Query, sql } from '../../database/statement.js';

/** The rows of a query on the catalogue, as objects with its column names. They come as JSON, which keeps lists and NULLs. */
export async function records<Item>(query: Query, text: string, ...values: string[]): Promise<Item[]> {
  const result = await query(sql(`SELECT to_json(record) FROM (${text}) AS record`, ...values));
  return decodeRows(result, { json: 'text' }).map(({ json }) => JSON.parse(json) as Item);
}
