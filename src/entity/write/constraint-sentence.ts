import type { FieldError } from '../../api/error.js';
import { stringifyJson } from '../../api/exact-json.js';
import type { DatabaseError } from '../../database/database-error.js';
import type { ForeignKey } from '../../model/catalogue.js';
import { nounOf, wordsOf } from '../../tools/init/name-hints.js';
import type { RowWrite } from '../plan/row-write.js';
import type { Row } from '../row.js';

export type Sentence = Required<Omit<FieldError, 'pointer'>>;

/** A reference's values as text. A tenant's column is left out, since it is the same in all the caller's rows. */
function keyOf(row: Row, key: ForeignKey): string {
  const { columnsByName, scope } = row.type;
  return key.columns
    .flatMap((name) => {
      const column = columnsByName.get(name);
      const cell = column && !scope.has(column) ? row.value(column) : undefined;
      return column && typeof cell === 'string' ? [column.codec.decode(cell)] : [];
    })
    .map((value) => (typeof value === 'string' ? value : stringifyJson(value)))
    .join(', ');
}

/** @param target The name of the table that the key refers to. */
export function noTarget(row: Row, key: ForeignKey, target: string): Sentence {
  const detail = `There is no ${nounOf(target)} ${keyOf(row, key)}`.trimEnd();
  return { detail, reason: 'no-target', constraint: key.name };
}

/** The refusal of a row by a foreign key or a check, in a clerk's words. Undefined for any other. */
export function constraintSentence({ names }: DatabaseError, { action, row }: RowWrite): Sentence | undefined {
  const { table, relations } = row.type;
  const { key, other = '' } = relations.keys.find((each) => names.includes(each.key.name)) ?? {};
  if (key) {
    const changed = [...(row.changes?.keys() ?? [])].some(({ name }) => key.columns.includes(name));
    const refers =
      key.tableId === table.id && action !== 'delete' && (changed || key.referencedTableId !== table.id || !row.cells);
    if (refers) return noTarget(row, key, other);
    const detail = `This ${nounOf(table.name)} is still in use: at least one ${nounOf(other)} refers to it`;
    return { detail, reason: 'in-use', constraint: key.name };
  }
  const constraint = names.find((name) => table.constraints.has(name));
  return constraint === undefined
    ? undefined
    : { detail: `This breaks the rule "${wordsOf(constraint).join(' ')}"`, reason: 'check', constraint };
}
