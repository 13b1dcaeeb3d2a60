import { sql, type Statement } from '../../database/statement.js';
import { arrayText } from './quote.js';
import { usedTypes } from './type-catalogue.js';

/**
 * A change to a catalogue's row gives it a new `xmin`. Vacuum and analyze change theirs in place. Types with an id below
 * 16384 are built in, and never change.
 */
const STAMP = `
  WITH RECURSIVE ${usedTypes('attrelid = ANY ($1::oid[]) AND atttypid >= 16384')},
    family (id) AS (SELECT unnest($1::oid[]) UNION SELECT inhrelid FROM pg_inherits JOIN family ON id = inhparent)
  SELECT md5(string_agg(entry, ',' ORDER BY entry)) FROM (
    SELECT concat(c.oid, 'r', c.xmin, 'n', n.nspname) FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE c.oid = ANY ($1::oid[])
    UNION ALL SELECT concat(attrelid, 'a', attnum, ' ', xmin) FROM pg_attribute WHERE attrelid = ANY ($1::oid[]) AND attnum > 0
    UNION ALL SELECT concat(oid, 'c', xmin) FROM pg_constraint WHERE conrelid = ANY ($1::oid[])
    UNION ALL SELECT concat(oid, 'f', xmin) FROM pg_constraint
      WHERE contype = 'f' AND (conrelid IN (SELECT id FROM family) OR confrelid IN (SELECT id FROM family))
    UNION ALL SELECT concat(indexrelid, 'i', xmin) FROM pg_index WHERE indrelid = ANY ($1::oid[])
    UNION ALL SELECT concat(oid, 't', xmin) FROM pg_trigger WHERE tgrelid = ANY ($1::oid[])
    UNION ALL SELECT concat(oid, 'p', xmin) FROM pg_policy WHERE polrelid = ANY ($1::oid[])
    UNION ALL SELECT concat(inhrelid, 'h', xmin) FROM pg_inherits WHERE inhparent = ANY ($1::oid[])
    UNION ALL SELECT concat(oid, 'y', xmin, ARRAY(SELECT concat(xmin) FROM pg_attribute WHERE attrelid = typrelid ORDER BY attnum))
      FROM pg_type WHERE oid = ANY (ARRAY(SELECT id FROM used))
    UNION ALL SELECT concat(oid, 'e', xmin) FROM pg_enum WHERE enumtypid = ANY (ARRAY(SELECT id FROM used))
  ) AS entries (entry)`;

export function catalogueStamp(tableIds: string[]): Statement {
  return sql(STAMP, arrayText(tableIds));
}
