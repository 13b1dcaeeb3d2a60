import { EntityLockError, pointerTo } from '../api/error.js';
import { isJsonObject } from '../api/exact-json.js';
import type { LockMode } from '../api/types.js';
import type { Hold } from '../dialects/dialect.js';
import { ancestorsSelected } from '../dialects/path-sql.js';
import { type EntityType, names } from '../model/entity-type.js';
import { nearest } from '../model/names.js';
import { ColumnEditor } from './stage/column-editor.js';
import { Row, rowsFromKeys } from './row.js';
import type { Edits, EntityNode, EntityWork } from './work.js';

export function tooManyRows(limit: number): EntityLockError {
  return new EntityLockError('too-large', `An entity may have at most ${limit} rows.`, { limit });
}

/** The columns of one table's rows. */
export class SimpleEntity implements EntityNode {
  constructor(readonly type: EntityType) {}

  lock(work: EntityWork, mode: LockMode = 'exclusive'): Promise<Row[]> {
    return this.type.table.rowSecurity?.limitsLocks ? this.lockWhole(work, mode) : this.read(work, mode);
  }

  async read(
    { transaction, statements, viewer, path, wait, skipBusy, keysOnly, maxRows }: EntityWork,
    hold: Hold,
  ): Promise<Row[]> {
    const { type } = this;
    const { era } = transaction;
    const { rows } = await transaction.execute(
      statements.select(type, path, {
        hold,
        wait,
        skipBusy,
        keysOnly,
        scope: viewer.scopeOf(path.steps[0].type),
        limit: maxRows + 1,
      }),
    );
    if (rows.length > maxRows) throw tooManyRows(maxRows);
    const above = ancestorsSelected(type, path);
    return rows.map((cells) => {
      const row = new Row(type, cells, rowsFromKeys(above, cells, type.columns.length));
      if (hold === 'exclusive') row.lockedIn = era;
      return row;
    });
  }

  async stage(work: EntityWork, { edits, review }: Edits): Promise<void> {
    const { type } = this;
    const editor = new ColumnEditor(review);
    for (const { row, value, pointer } of edits) {
      if (!isJsonObject(value)) {
        review.refuse(pointer, 'must be an object');
        continue;
      }
      row.pointer = review.origins ? (row.pointer ?? pointer) : pointer;
      for (const name of Object.keys(value)) {
        const given = value[name];
        const column = type.columnsByName.get(name);
        if (given === undefined) continue;
        if (column) editor.edit(row, column, given);
        else if (!type.children.some((child) => child.name === name)) {
          const known = [...names(type.columns), ...type.children.map((child) => child.name)];
          review.refuse(pointerTo(pointer, name), `is not a column or child of ${type.name}.${nearest(name, known)}`);
        }
      }
    }
    await editor.finish(work);
  }

  /**
   * A row security policy can leave rows out of a locking read without an error. Such a row is in the plain reads both
   * before and after that read, whereas a row that another application adds or deletes meanwhile is in only one of them.
   */
  private async lockWhole(work: EntityWork, mode: LockMode): Promise<Row[]> {
    const [before, locked, after] = await Promise.all([
      this.read(work, 'none'),
      this.read(work, mode),
      this.read(work, 'none'),
    ]);
    const keysOf = (rows: Row[]): Set<string> => new Set(rows.map((row) => JSON.stringify(row.storedKey)));
    const [earlier, held] = [keysOf(before), keysOf(locked)];
    if (![...keysOf(after)].some((key) => earlier.has(key) && !held.has(key))) return locked;
    const { name, rowSecurity } = this.type.table;
    throw new EntityLockError(
      'forbidden',
      `The row security policies of ${name} (${rowSecurity?.policies.join(', ')}) let the service's account read rows of ${work.path.text} that it may not update, so it cannot lock the whole entity.`,
    );
  }
}
