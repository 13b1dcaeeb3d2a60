import { clauseOf } from '../../api/setup-error.js';
import type { ColumnFilter } from '../../api/types.js';
import { failedWith } from '../../database/database-error.js';
import type { Transaction } from '../../database/transaction.js';
import type { Find, Test } from '../../dialects/find-sql.js';
import { Row } from '../../entity/row.js';
import type { StrategyContext } from '../../locking/strategy.js';
import type { EntityType } from '../../model/entity-type.js';
import type { Path } from '../../model/path.js';
import type { Cell } from '../../model/values/codec.js';
import type { Viewer } from '../../model/viewer.js';
import { itemAt, zip } from '../../support/lists.js';
import { badQuery, orderOf, testsOf } from '../read/list-request.js';
import { type Range, rangesAfter } from '../read/paging.js';

/** The first page is short, since most searches end in it. */
const FIRST_PAGE = 32;
const LONGEST_PAGE = 1000;

/** The root entities that match a filter, in order. It reads only the columns that they are sorted by. */
export class Candidates {
  private readonly find: Find;

  constructor(
    private readonly context: StrategyContext,
    private readonly viewer: Viewer,
    type: EntityType,
    { filter, sort }: { filter: [column: string, ColumnFilter][]; sort: string[] },
  ) {
    const order = orderOf(type, sort);
    const columns = order.map(({ column }) => column);
    const [scope, tests] = [viewer.scopeOf(type), testsOf(type, filter)];
    this.find = { type, columns, scope, tests, search: { columns: [], texts: [] }, order, limit: 1 };
  }

  async *pages(): AsyncGenerator<Path[]> {
    const { order } = this.find;
    let ranges = rangesAfter(order, undefined);
    for (let size = FIRST_PAGE; ranges.length > 0; size = Math.min(4 * size, LONGEST_PAGE)) {
      const rows = await this.read(itemAt(ranges, 0), size);
      const last = rows[size - 1];
      const values = last && order.map(({ column }) => last.storedValue(column) ?? null);
      ranges = values ? rangesAfter(order, values) : ranges.slice(1);
      if (rows.length > 0) yield rows.map(({ path }) => path);
    }
  }

  /** Whether an entity matches now. The transaction has locked it, so the answer stays true. */
  async matches(transaction: Transaction, { steps: [{ key }] }: Path): Promise<boolean> {
    const { find } = this;
    if (find.tests.length === 0) return true;
    const byKey = zip(find.type.key, key).map(([column, value]): Test => {
      return value === null ? { column, is: 'null' } : { column, is: 'eq', value };
    });
    const { statements } = this.context.store.work(transaction, this.viewer);
    return (await transaction.execute(statements.find({ ...find, tests: [...byKey, ...find.tests] }))).rows.length > 0;
  }

  private async read({ tests, order }: Range, limit: number): Promise<Row[]> {
    const { database, store } = this.context;
    const find = { ...this.find, tests: [...this.find.tests, ...tests], order, limit };
    try {
      const [{ rows }] = await database.transact('read', (transaction) => {
        const { statements } = store.work(transaction, this.viewer);
        return Promise.all([transaction.execute(statements.find(find)), transaction.commit()]);
      });
      return rows.map((found) => {
        const cells: Cell[] = [];
        for (const [at, { position }] of find.columns.entries()) cells[position] = found[at] ?? null;
        return new Row(find.type, cells);
      });
    } catch (error) {
      throw failedWith(error, 'invalid')
        ? badQuery(`The database refuses a value of the filter: ${clauseOf(error)}.`)
        : error;
    }
  }
}
