import { type EntityType, lineage } from '../../model/entity-type.js';
import type { Path } from '../../model/path.js';
import type { Statement } from '../../database/statement.js';
import type { SelectOptions } from '../dialect.js';
import {
  aliasOf,
  columnOf,
  joinedTables,
  joinsUpward,
  keyList,
  lineageConditions,
  pathCondition,
  pathValues,
  scopeConditions,
  selectList,
} from '../path-sql.js';
import { hinted, seekDown, seekUp } from './hints.js';
import { parameter, quote, variable } from './quote.js';
import { equals, ROWS_PER_STATEMENT } from './row-source.js';

/** Not HOLDLOCK or SERIALIZABLE: a range lock takes in the next key, so neighbouring entities would conflict. */
const HINTS = { exclusive: 'UPDLOCK, ROWLOCK', shared: 'REPEATABLEREAD, ROWLOCK' };

/** Every join starts at the root's key, so that no table is read beyond the entity's own rows. */
const IN_ORDER = 'OPTION (FORCE ORDER)';

/** Under READ_COMMITTED_SNAPSHOT, which can be switched on while the service runs, READPAST alone is error 650. */
const SKIP_BUSY = ['READCOMMITTEDLOCK', 'READPAST'];

/** @param before How many parameters come before the scope's. */
export function inScope(root: EntityType, scope: string[], alias: string, before: number): string[] {
  return scopeConditions(root, scope, (column, at) => equals(alias, column, parameter(before + at + 1)));
}

export function selectStatement(type: EntityType, path: Path, options: SelectOptions, snapshots: boolean): Statement {
  const { hold, wait, skipBusy, scope, limit } = options;
  const root = path.steps[0].type;
  const alias = aliasOf(type);
  // The keys alone could be read from a nonclustered index, which would then be locked in the row's place.
  const columns = selectList(type, path, options.keysOnly ? (column) => `DATALENGTH(${column})` : undefined);
  const picked = pathCondition(path, (of, column, position) => equals(of, column, parameter(position)));
  const scoped = inScope(root, scope, aliasOf(root), pathValues(path).length);
  const where = [picked, ...scoped, ...lineageConditions(type)].join(' AND ');
  const values = [...pathValues(path), ...scope];
  const top = `TOP (${limit})`;
  const inKeyOrder = `WHERE ${where} ORDER BY ${keyList(alias, type)} ${IN_ORDER}`;
  // NOWAIT covers only the table that it stands on.
  const noWait = wait ? [] : ['NOWAIT'];
  const skips = (each: EntityType): string[] => (skipBusy && !lineage(path.type).includes(each) ? SKIP_BUSY : []);
  const seekHint = (each: EntityType, how = skips(each)): string => hinted([...how, ...noWait, ...seekDown(each)]);

  const mode = hold === 'display' && !snapshots ? 'shared' : hold;
  if (mode === 'none' || mode === 'display') {
    return { text: `SELECT ${top} ${columns} FROM ${joinedTables(type, seekHint)} ${inKeyOrder}`, values };
  }

  if (type.keyIndex === undefined) {
    const tables = joinedTables(type, (each) => (each === type ? seekHint(each, [HINTS[mode]]) : seekHint(each)));
    return { text: `SELECT ${top} ${columns} FROM ${tables} ${inKeyOrder}`, values };
  }

  // The lock is taken through the key's index. Another index that covers the columns would take it in the row's place.
  const hints = hinted([HINTS[mode], ...noWait, `INDEX(${quote(type.keyIndex)})`, 'FORCESEEK']);
  if (type === path.type && !type.one) {
    const tables = joinedTables(type, (each) => (each === type ? hints : seekHint(each)));
    return { text: `SELECT ${columns} FROM ${tables} WHERE ${where} ${IN_ORDER}`, values };
  }

  // The keys are read first without update locks, which a scan of an unindexed foreign key would try on every row.
  // Then the rows are locked in portions too small to escalate.
  const [keys, done] = [variable('keys'), variable('done')];
  const declared = type.key.map((column, index) => `k${index} ${column.sql.type}${column.sql.collate}`).join(', ');
  const byKey = type.key.map((column, index) => `${columnOf(alias, column)} = k.k${index}`).join(' AND ');
  const above = joinsUpward(type, undefined, (each) => hinted([...noWait, ...seekUp(each, type)]));
  const text = `DECLARE ${keys} TABLE (n int PRIMARY KEY, ${declared});
DECLARE ${done} int = 0;
INSERT INTO ${keys} SELECT ${top} ROW_NUMBER() OVER (ORDER BY ${keyList(alias, type)}), ${keyList(alias, type)}
  FROM ${joinedTables(type, seekHint)} ${inKeyOrder};
WHILE EXISTS (SELECT 1 FROM ${keys} WHERE n > ${done}) BEGIN
  SELECT ${columns} FROM ${keys} AS k JOIN ${type.table.sql} AS ${alias}${hints} ON ${byKey}${above}
  WHERE k.n > ${done} AND k.n <= ${done} + ${ROWS_PER_STATEMENT} AND ${where} ORDER BY k.n ${IN_ORDER};
  SET ${done} = ${done} + ${ROWS_PER_STATEMENT};
END`;
  return { text, values };
}
