import { invalid } from '../../api/error.js';
import { DatabaseError } from '../../database/database-error.js';
import type { Result, Statement } from '../../database/statement.js';
import { type Column, names } from '../../model/entity-type.js';
import { encodedKey } from '../../model/path.js';
import { type Cell, reencode } from '../../model/values/codec.js';
import { aboutDeadEnds, type Plan } from '../plan/order-writes.js';
import type { RowWrite } from '../plan/row-write.js';
import { runsOf, type Write } from '../plan/schedule.js';
import { plannedValue, referencedByChildren, sourceOf } from '../planned-value.js';
import type { Row } from '../row.js';
import type { Work } from '../work.js';
import { type LockedRow, requireLocked } from './locked-rows.js';
import { findMadeRows, mayBeMade, sparingMadeRows } from './made-rows.js';

/** Refuses the save unless a statement has written exactly the rows that were planned. */
function requireCount({ action, type, rows }: Write, count: number, plan: Plan): void {
  if (count === rows.length) return;
  const detail =
    count < rows.length
      ? `the database skipped the ${action} of ${rows.length - count} row(s) of ${type.table.name}, through a trigger, a cascade or a row security policy`
      : `the key (${names(type.key).join(', ')}) matches several rows of ${type.table.name}: the ${action} of ${rows.length} row(s) reached ${count}`;
  throw invalid([
    {
      pointer: rows[0]?.row.nearestPointer ?? '',
      detail: plan.deadEnds.length > 0 ? `${detail}.${aboutDeadEnds(plan)}` : detail,
    },
  ]);
}

/** Sends a plan's writes. It waits for the database only where a new row's generated key is needed for the next. */
export class Writer {
  /** The write that the database refused. */
  refused: Write | undefined;
  /** The values that the database gave new rows: their keys, and the columns that links refer to. */
  private readonly returned = new Map<Row, Map<Column, Cell>>();
  /** New rows whose inserts have yet to return. */
  private readonly returning = new Set<Row>();
  /** New rows that a trigger has inserted already. */
  private readonly made = new Set<Row>();
  private readonly pending: Promise<void>[] = [];

  /** @param keysWanted New rows whose keys the caller will ask for. */
  constructor(
    private readonly work: Work,
    private readonly keysWanted: Row[] = [],
  ) {}

  /** Resolves once every statement is queued, so that more can join the same round trip. */
  start(plan: Plan<LockedRow>): Promise<void> {
    return this.queue(plan, (write) => requireLocked(this.work.transaction, write));
  }

  /**
   * Sends writes only to learn whether the database refuses them. Their locks may have gone with the rollback of the
   * refused save, so the transaction must not be committed afterwards.
   */
  static async rehearse(work: Work, plan: Plan): Promise<void> {
    const writer = new Writer(work);
    await writer.queue(plan, () => undefined);
    await writer.finished();
  }

  async finished(): Promise<void> {
    for (const sent of this.pending.splice(0)) await sent;
  }

  /** The encoded key of a row that is stored, or has been inserted. */
  keyOf(row: Row): Cell[] {
    return encodedKey(row.type, row.cells ? row.storedKey : row.type.key.map((column) => this.valueOf(row, column)));
  }

  private async queue(plan: Plan, check: (write: Write) => void): Promise<void> {
    if (plan.defers) this.work.transaction.defer(...this.work.statements.deferChecks);
    let triggered = false;
    for (const run of runsOf(plan.writes, ({ action, type }) => `${action} ${type.id}`)) {
      if (triggered && run.some(mayBeMade)) await this.noteMadeRows(run.filter(mayBeMade));
      for (const write of run) {
        if (this.returning.size > 0 && write.rows.some((each) => this.awaitsInsert(each))) await this.finished();
        check(write);
        for (const part of sparingMadeRows(write, this.made)) {
          const sent = this.send(part, write, plan);
          sent.catch(() => undefined);
          this.pending.push(sent);
        }
        triggered ||= write.action === 'insert' && write.type.table.hasTriggers;
      }
    }
  }

  private async noteMadeRows(inserts: Write[]): Promise<void> {
    await this.finished();
    const valueOf = (row: Row, column: Column): Cell => this.valueOf(row, column);
    for (const found of await Promise.all(inserts.map((insert) => findMadeRows(this.work, insert, valueOf)))) {
      for (const [row, values] of found) {
        this.made.add(row);
        this.returned.set(row, values);
      }
    }
  }

  private awaitsInsert({ row, columns }: RowWrite): boolean {
    const from = (source: [Row, Column] | undefined): boolean =>
      source !== undefined && (this.returning.has(source[0]) || from(sourceOf(...source)));
    return this.returning.has(row) || columns.some((column) => from(sourceOf(row, column)));
  }

  private valueOf(row: Row, column: Column): Cell {
    const returned = this.returned.get(row)?.get(column);
    if (returned != null) return returned;
    const source = sourceOf(row, column);
    return source ? this.valueOf(...source) : (row.value(column) ?? null);
  }

  private columnsToReturn({ action, type, rows, timing }: Write): Column[] {
    const needed = ({ row, interim }: RowWrite): boolean =>
      this.keysWanted.includes(row) ||
      interim !== undefined ||
      type.link?.viaParent === true ||
      row.children.some((children) => children.length > 0);
    if (action !== 'insert' || !rows.some(needed)) return [];
    const ofLinks = [
      ...(type.link?.viaParent ? type.link.pairs.map((pair) => pair.own) : []),
      ...referencedByChildren(type),
    ];
    const columns = [...new Set([...type.key, ...ofLinks])];
    // Rows that return values are inserted one by one, which would fail for rows that need each other.
    const known = (): boolean =>
      rows.every(({ row }) => columns.every((column) => plannedValue(row, column) !== undefined));
    return timing === 'at once' && known() ? [] : columns;
  }

  private statementsFor({ action, type, columns, computed, rows, timing }: Write, returning: Column[]): Statement[] {
    const { statements } = this.work;
    const options = { computed, inOrder: timing === 'in order' };
    const valuesOf = ({ row, interim }: RowWrite): Cell[] =>
      columns.map((column) => (interim?.has(column) ? (interim.get(column) ?? null) : this.valueOf(row, column)));
    switch (action) {
      case 'delete':
        return statements.delete(
          type,
          rows.map(({ row }) => this.keyOf(row)),
          options,
        );
      case 'update':
        return statements.update(
          type,
          columns,
          rows.map((write) => [...this.keyOf(write.row), ...valuesOf(write)]),
          options,
        );
      case 'insert':
        return statements.insert(type, columns, rows.map(valuesOf), returning, options);
    }
  }

  /** @param planned The plan's write that this is, or is a part of. */
  private async send(write: Write, planned: Write, plan: Plan): Promise<void> {
    const returning = this.columnsToReturn(write);
    if (returning.length > 0) for (const { row } of write.rows) this.returning.add(row);
    let results: Result[];
    try {
      results = await Promise.all(
        this.statementsFor(write, returning).map((each) => this.work.transaction.execute(each)),
      );
    } catch (error) {
      // The writes after it fail with the same error.
      if (error instanceof DatabaseError) this.refused ??= planned;
      throw error;
    }
    requireCount(
      write,
      results.reduce((sum, result) => sum + result.count, 0),
      plan,
    );
    if (returning.length === 0) return;
    const cells = results.flatMap((result) => result.rows);
    write.rows.forEach(({ row }, index) => {
      const values = returning.map((column, at): [Column, Cell] => {
        const cell = cells[index]?.[at] ?? null;
        return [column, cell === null ? null : reencode(column.codec, cell)];
      });
      this.returned.set(row, new Map(values));
      this.returning.delete(row);
    });
  }
}
