import { pointerTo } from '../../api/error.js';
import { type Column, foreignKeyOf, partBehind } from '../../model/entity-type.js';
import { storedAlike } from '../../model/values/codec.js';
import { groupBy } from '../../support/lists.js';
import { plannedValue, sourceOf } from '../planned-value.js';
import type { Row } from '../row.js';
import { Review, type Work } from '../work.js';

function checkNewRow(row: Row, review: Review): void {
  const { type } = row;
  const foreignKey = foreignKeyOf(type);
  const identifies = (column: Column): boolean =>
    type.key.includes(column) || (type.link?.pairs.some(({ own }) => own === column) ?? false);
  for (const column of type.columns) {
    if (plannedValue(row, column) !== null) continue;
    if (foreignKey.includes(column)) {
      // For a new parent, its own check names the column.
      if (row.parent?.cells || column.nullable)
        review.refuse(row.nearestPointer, `needs a parent with a value for ${column.name}`);
    } else if (!sourceOf(row, column) && (column.nullable ? identifies(column) : !type.table.fillsInserts)) {
      review.refuse(
        pointerTo(row.nearestPointer, (partBehind(type, column) ?? column).name),
        'is required',
        'required',
      );
    }
  }
}

/**
 * Refuses missing values, and those that only the database can tell it would alter.
 * @param rows Those that the save writes.
 */
export async function checkValues({ transaction, statements }: Work, rows: Row[]): Promise<void> {
  const review = new Review();
  const doubtful: { row: Row; column: Column; text: string }[] = [];
  for (const row of rows) {
    if (!row.cells) checkNewRow(row, review);
    else if (row.type.keyIndex === undefined && row.storedKey.includes(null)) {
      review.refuse(
        row.nearestPointer,
        `would write a row of ${row.type.name} that has a null in its key, so nothing names it`,
      );
    }
    if (row.gone) continue;
    for (const [column, text] of row.changes ?? []) {
      if (text !== null && column.codec.needsDatabaseCheck?.(text)) doubtful.push({ row, column, text });
    }
  }
  review.conclude();
  if (doubtful.length === 0) return;
  const checks = [...groupBy(doubtful, (each) => each.column)].map(async ([column, values]) => {
    const { rows } = await transaction.execute(
      statements.trial(
        column,
        values.map(({ text }) => text),
      ),
    );
    values.forEach(({ row }, index) => {
      const [kept, meant] = rows[index] ?? [];
      const detail = `would not be stored as it is by a column of type ${column.typeName}${column.sql.collate}`;
      if (!storedAlike(column.codec, kept, meant))
        review.refuse(pointerTo(row.nearestPointer, column.name), detail, 'bad-value');
    });
  });
  await Promise.all(checks);
  review.conclude();
}
