import { sql, type Statement } from '../../database/statement.js';
import { arrayText } from './quote.js';

/** A change to a catalogue's row gives it a new `xmin`. Vacuum and analyze change theirs in place. */
const STAMP = `
  WITH types AS (SELECT atttypid AS id FROM pg_attribute WHERE attrelid = ANY ($1::oid[]) AND atttypid >= 16384)
  SELECT md5(string_agg(entry, ',' ORDER BY entry)) FROM (
    SELECT concat(c.oid, 'r', c.xmin, 'n', n.nspname) FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE c.oid = ANY ($1::oid[])
    UNION ALL SELECT concat(attrelid, 'a', attnum, ' ', xmin) FROM pg_attribute WHERE attrelid = ANY ($1::oid[]) AND attnum > 0
    UNION ALL SELECT concat(oid, 'c', xmin) FROM pg_constraint WHERE conrelid = ANY ($1::oid[])
    UNION ALL SELECT concat(count(*), 'f', sum(oid::int8)) FROM pg_constraint WHERE contype = 'f'
    UNION ALL SELECT concat(indexrelid, 'i', xmin) FROM pg_index WHERE indrelid = ANY ($1::oid[])
    UNION ALL SELECT concat(oid, 't', xmin) FROM pg_trigger WHERE tgrelid = ANY ($1::oid[])
    UNION ALL SELECT concat(oid, 'p', xmin) FROM pg_policy WHERE polrelid = ANY ($1::oid[])
    UNION ALL SELECT concat(inhrelid, 'h', xmin) FROM pg_inherits WHERE inhparent = ANY ($1::oid[])
    UNION ALL SELECT concat(t.oid, 'y', t.xmin, 'e', e.oid, ' ', e.xmin) FROM pg_type t
      LEFT JOIN pg_enum e ON e.enumtypid IN (t.oid, t.typelem, t.typbasetype) WHERE t.oid IN (SELECT id FROM types)
  ) AS entries (entry)`;

export function catalogueStamp(tableIds: string[]): Statement {
  return sql(STAMP, arrayText(tableIds));
}
