import type { Timeouts } from '../../database/connection.js';
import type { ControlStatements } from '../../dialects/dialect.js';
import { allTypes, type Column, type EntityType, type Model, names } from '../../model/entity-type.js';
import type { Cell } from '../../model/values/codec.js';
import { itemAt } from '../../support/lists.js';
import { TimedGate } from '../../support/timed-gate.js';
import type { Write } from '../plan/schedule.js';
import { visible } from '../plan/tuples.js';
import { plannedValue } from '../planned-value.js';
import type { Row } from '../row.js';
import type { Work } from '../work.js';
import { duplicate } from './explain-refusal.js';

/** Servers keep advisory locks in limited memory. A save with more values than this locks the whole rule. */
const MAX_VALUE_LOCKS = 64;

type ReadBack = (Row | undefined)[];

/** A `unique` rule covers its whole table. A `key` that no index keeps unique is a rule for its own place. */
interface Rule {
  /** The place that declares it. */
  type: EntityType;
  columns: Column[];
  name: string;
  /** The ids of the places whose rows it covers. */
  places: string[];
}

/** A row's values in a rule's columns. */
interface Entry {
  row: Row;
  tuple: string[];
}

interface Expectation {
  rule: Rule;
  /** The new values that are known before the write. */
  entries: Entry[];
  locks: string[];
  /** The keys of the rows that give up their value. */
  vacated: Set<string>;
  /** How many of the entity's rows are expected to have each tuple afterwards. Those need no second check. */
  settled: Map<string, number>;
}

function rulesOf(own: EntityType, model: Model): Rule[] {
  const places = [own, ...allTypes(model).filter(({ id, table }) => table.id === own.table.id && id !== own.id)];
  const rule = (type: EntityType, columns: Column[], covered: EntityType[]): Rule => ({
    type,
    columns,
    name: `unique:${type.table.sql}:${JSON.stringify(names(columns))}`,
    places: covered.map(({ id }) => id).sort(),
  });
  return [
    ...places.flatMap((type) => type.unique.map((columns) => rule(type, columns, places))),
    ...(own.keyIndex === undefined ? [rule(own, own.key, [own])] : []),
  ];
}

/** The columns of a row's own place that have the same names as these. */
const columnsAt = (row: Row, { type }: Rule, columns: Column[]): Column[] | undefined =>
  row.type === type ? columns : visible(row.type, names(columns));

/** A row with a NULL in the rule equals no other, as in SQL, so it has no entry. */
function entriesOf(rule: Rule, rows: Row[], valueOf: (row: Row, column: Column) => Cell | undefined): Entry[] {
  return rows.flatMap((row) => {
    const tuple = row.gone ? undefined : columnsAt(row, rule, rule.columns)?.map((column) => valueOf(row, column));
    return tuple?.every((value) => typeof value === 'string') ? [{ row, tuple }] : [];
  });
}

function rowsUnder({ places }: Rule, roots: ReadBack): Row[] {
  return roots.flatMap((root) => root?.flatten() ?? []).filter((row) => places.includes(row.type.id));
}

/**
 * Enforces the model's `unique` rules by check-then-write. Between a check and its commit, saves with an equal value
 * are held off: by a gate in this process, and by an advisory lock across instances.
 */
export class UniqueRules {
  private readonly gate: TimedGate;
  private readonly rules = new WeakMap<EntityType, Rule[]>();

  constructor(
    private readonly control: ControlStatements,
    timeouts: Timeouts,
    private readonly model: () => Model,
  ) {
    // A save waits here inside its transaction, which the server ends after a whole time-out.
    this.gate = new TimedGate(timeouts.reply / 2);
  }

  /**
   * Checks the values that are known, runs `write`, and then checks those that defaults, triggers or generated keys
   * decided.
   * @param write Its result begins with the roots as they were read back.
   */
  async enforce(work: Work, roots: Row[], writes: Write[], write: () => Promise<ReadBack>): Promise<ReadBack> {
    const rules = this.rulesFor(writes);
    if (rules.length === 0) return write();
    const expectations = await Promise.all(rules.map((rule) => this.expect(work, rule, rowsUnder(rule, roots))));
    const gates = expectations.flatMap(({ locks }) => locks);
    return this.gate.run(gates, async () => {
      await Promise.all(
        expectations.map(({ rule, entries, locks, vacated }) => this.check(work, rule, entries, locks, vacated, 0)),
      );
      const readBack = await write();
      for (const { rule, settled } of expectations) {
        const stored = entriesOf(rule, rowsUnder(rule, readBack.slice(0, roots.length)), (row, column) =>
          row.value(column),
        );
        const entries = stored.filter(({ tuple }) => {
          const left = settled.get(JSON.stringify(tuple)) ?? 0;
          settled.set(JSON.stringify(tuple), left - 1);
          return left <= 0;
        });
        await this.check(work, rule, entries, await this.lockNames(work, rule, entries), new Set(), 1);
      }
      return readBack;
    });
  }

  /** The rules that these writes concern. They are sorted, so that all saves take their locks in one order. */
  private rulesFor(writes: Write[]): Rule[] {
    const found = new Map<string, Rule>();
    for (const { action, type } of writes) {
      const rules = this.rules.get(type) ?? rulesOf(type, this.model());
      this.rules.set(type, rules);
      if (action !== 'delete') for (const rule of rules) found.set(`${rule.name} ${rule.places.join()}`, rule);
    }
    return [...found.values()].sort((a, b) => (a.name < b.name ? -1 : 1));
  }

  private async expect(work: Work, rule: Rule, rows: Row[]): Promise<Expectation> {
    const moves = (row: Row): boolean =>
      !row.cells || (columnsAt(row, rule, rule.columns)?.some((column) => row.changes?.has(column)) ?? false);
    const planned = entriesOf(rule, rows, plannedValue);
    const entries = planned.filter(({ row }) => moves(row));
    // Rows of two places can share a key that no index covers. Then a vacated key proves nothing, and the values are
    // checked again after the write.
    const keysAreUnique = rule.type.keyIndex !== undefined || rule.places.length === 1;
    const settled = new Map<string, number>();
    for (const { tuple } of planned.filter(({ row }) => keysAreUnique || !moves(row)))
      settled.set(JSON.stringify(tuple), (settled.get(JSON.stringify(tuple)) ?? 0) + 1);
    const vacating = rows.filter((row) => row.cells && row.fate !== 'left' && (row.gone || moves(row)));
    const keys = vacating.map((row) =>
      columnsAt(row, rule, rule.type.key)?.map(({ position }) => row.cells?.[position]),
    );
    const vacated = new Set(keys.map((key) => JSON.stringify(key)));
    return { rule, entries, locks: await this.lockNames(work, rule, entries), vacated, settled };
  }

  /** The names of the advisory locks for these tuples. Equal tuples get the same name, and two in one save are refused. */
  private async lockNames({ transaction, statements }: Work, rule: Rule, entries: Entry[]): Promise<string[]> {
    if (entries.length === 0) return [];
    const tuples = entries.map(({ tuple }) => tuple);
    const compared = rule.columns.every((column) => column.codec.canonical)
      ? tuples.map((tuple) => [JSON.stringify(tuple), ...tuple])
      : (await transaction.execute(statements.compare(rule.columns, tuples))).rows;
    const ranks = new Set<Cell | undefined>();
    compared.forEach(([rank], index) => {
      if (ranks.has(rank)) throw refusal(rule, itemAt(entries, index));
      ranks.add(rank);
    });
    if (tuples.length > MAX_VALUE_LOCKS) return [rule.name];
    return [...new Set(compared.map(([, ...hashes]) => `${rule.name}:${JSON.stringify(hashes)}`))].sort();
  }

  /** @param allowed How many rows may have each tuple, apart from the `vacated` ones that this save changes. */
  private async check(
    { transaction, statements }: Work,
    rule: Rule,
    entries: Entry[],
    locks: string[],
    vacated: Set<string>,
    allowed: number,
  ): Promise<void> {
    if (entries.length === 0) return;
    const held = locks.includes(rule.name) ? locks : [rule.name, ...locks];
    if (held !== locks) transaction.defer(this.control.lockNames([rule.name], 'shared'));
    transaction.defer(this.control.lockNames(locks, 'exclusive'));
    transaction.onUndo(this.control.unlockNames(held));
    const tuples = entries.map(({ tuple }) => tuple);
    const { rows } = await transaction.execute(statements.lookup(rule.type, rule.columns, tuples));
    const counts = tuples.map(() => 0);
    for (const [index, ...key] of rows) {
      if (vacated.has(JSON.stringify(key))) continue;
      const count = (counts[Number(index)] ?? 0) + 1;
      if (count > allowed) throw refusal(rule, itemAt(entries, Number(index)));
      counts[Number(index)] = count;
    }
  }
}

/** A row that was read back, or that the request did not name, has no pointer. */
function refusal({ columns }: Rule, { row }: Entry): Error {
  return duplicate(row.type, columns, row.pointer === undefined ? undefined : row);
}
