import type { Path } from '../../model/path.js';
import type { Author, Locking } from '../author.js';
import type { Extent } from '../extent.js';
import type { Row } from '../row.js';
import { tooManyRows } from '../simple-entity.js';
import type { Work } from '../work.js';
import { checkValues } from './check-values.js';
import { orderWrites, type Plan } from './order-writes.js';
import { notCovered } from './other-tenants.js';
import { type RowWrite, writeOf } from './row-write.js';
import { traceCascades } from './trace-cascades.js';

/** Turns staged rows into a plan, or refuses them. It writes nothing. */
export async function planSave(work: Work, extent: Extent, { types }: Author, locking: Locking): Promise<Plan> {
  const rows = [...extent.ancestors];
  for (const root of extent.roots) {
    const from = rows.length;
    root.flatten(rows);
    if (rows.length - from > work.maxRows && rows.slice(from).filter((row) => !row.gone).length > work.maxRows)
      throw tooManyRows(work.maxRows);
  }
  const writes = new Map<Row, RowWrite>();
  for (const row of rows) {
    const write = writeOf(row);
    if (write) writes.set(row, write);
  }
  await checkValues(work, [...writes.keys()]);
  const plan = await orderWrites(work, rows, writes);

  const trace = traceCascades(work, writes, extent);
  if (!trace) return plan;
  let reached: Path[] = [];
  await locking.lockOthers(async (lock) => {
    reached = await trace(lock);
    if (types !== null && reached.some(({ steps }) => !types.includes(steps[0].type.name))) throw notCovered('a type');
    return reached.map((path) => path.text);
  });
  await locking.beforeCascades?.(reached);
  return plan;
}
