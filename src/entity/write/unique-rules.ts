import type { Timeouts } from '../../database/connection.js';
import { type ControlStatements, texts } from '../../dialects/dialect.js';
import { TimedGate } from '../../support/timed-gate.js';
import { type Column, type EntityType, names } from '../../model/entity-type.js';
import { duplicate } from './explain-refusal.js';
import type { Row } from '../row.js';
import type { Work } from '../work.js';
import type { Write } from '../plan/schedule.js';
import { plannedValue } from '../planned-value.js';

/** Servers keep advisory locks in limited memory. A save with more values than this locks the whole rule. */
const MAX_VALUE_LOCKS = 64;

type ReadBack = (Row | undefined)[];

interface Rule {
  type: EntityType;
  columns: Column[];
  name: string;
}

interface Expectation {
  rule: Rule;
  /** The new values that are known before the write. */
  tuples: string[][];
  locks: string[];
  /** The keys of the rows that give up their value. */
  vacated: Set<string>;
  /** How many of the entity's rows are expected to have each tuple afterwards. Those need no second check. */
  settled: Map<string, number>;
}

const keyOf = (row: Row): string => JSON.stringify(row.storedKey);

/** A `key` that no index keeps unique is a rule too. They are sorted, so that all saves take their locks in one order. */
function rulesFor(writes: Write[]): Rule[] {
  const types = new Set(writes.filter(({ action }) => action !== 'delete').map(({ type }) => type));
  return [...types]
    .flatMap((type) =>
      (type.keyIndex === undefined ? [...type.unique, type.key] : type.unique).map((columns) => ({
        type,
        columns,
        name: `unique:${type.table.sql}:${JSON.stringify(names(columns))}`,
      })),
    )
    .sort((a, b) => (a.name < b.name ? -1 : 1));
}

/** A tuple with a NULL equals no other, as in SQL. */
function known(values: (string | null | undefined)[]): string[][] {
  return values.every((value) => typeof value === 'string') ? [values] : [];
}

/**
 * Enforces the model's `unique` rules by check-then-write. Between a check and its commit, saves with an equal value
 * are held off: by a gate in this process, and by an advisory lock across instances.
 */
export class UniqueRules {
  private readonly gate: TimedGate;

  constructor(
    private readonly control: ControlStatements,
    timeouts: Timeouts,
  ) {
    // A save waits here inside its transaction, which the server ends after a whole time-out.
    this.gate = new TimedGate(timeouts.reply / 2);
  }

  /**
   * Checks the values that are known, runs `write`, and then checks those that defaults, triggers or generated keys
   * decided.
   * @param write Returns the roots as they were read back.
   */
  async enforce(work: Work, before: Row[], writes: Write[], write: () => Promise<ReadBack>): Promise<ReadBack> {
    const rules = rulesFor(writes);
    if (rules.length === 0) return write();
    const rows = before.flatMap((root) => root.flatten());
    const expectations = await Promise.all(rules.map((rule) => this.expect(work, rule, rows)));
    const gates = expectations.flatMap(({ locks }) => locks);
    return this.gate.run(gates, async () => {
      await Promise.all(
        expectations.map(({ rule, tuples, locks, vacated }) => this.check(work, rule, tuples, locks, vacated, 0)),
      );
      const readBack = await write();
      const after = readBack.flatMap((root) => root?.flatten() ?? []);
      for (const { rule, settled } of expectations) {
        const stored = after.filter((row) => row.type === rule.type);
        const tuples = stored
          .flatMap((row) => known(rule.columns.map((column) => row.value(column))))
          .filter((tuple) => {
            const left = settled.get(JSON.stringify(tuple)) ?? 0;
            settled.set(JSON.stringify(tuple), left - 1);
            return left <= 0;
          });
        await this.check(work, rule, tuples, await this.lockNames(work, rule, tuples), new Set(), 1);
      }
      return readBack;
    });
  }

  private async expect(work: Work, rule: Rule, rows: Row[]): Promise<Expectation> {
    const own = rows.filter((row) => row.type === rule.type);
    const moves = (row: Row): boolean => !row.cells || rule.columns.some((column) => row.changes?.has(column));
    const tuplesOf = (row: Row): string[][] =>
      row.gone ? [] : known(rule.columns.map((column) => plannedValue(row, column)));
    const tuples = own.filter(moves).flatMap(tuplesOf);
    const settled = new Map<string, number>();
    for (const tuple of own.flatMap(tuplesOf))
      settled.set(JSON.stringify(tuple), (settled.get(JSON.stringify(tuple)) ?? 0) + 1);
    return {
      rule,
      tuples,
      locks: await this.lockNames(work, rule, tuples),
      vacated: new Set(own.filter((row) => row.cells && row.fate !== 'left' && (row.gone || moves(row))).map(keyOf)),
      settled,
    };
  }

  /** A name for each tuple that equal tuples share. Two equal tuples in one save are refused here. */
  private async lockNames({ transaction, statements }: Work, rule: Rule, tuples: string[][]): Promise<string[]> {
    if (tuples.length === 0) return [];
    const compared = rule.columns.every((column) => column.codec.canonical)
      ? tuples.map((tuple) => [JSON.stringify(tuple), ...tuple])
      : texts(await transaction.execute(statements.compare(rule.columns, tuples)));
    if (new Set(compared.map(([rank]) => rank)).size < tuples.length) throw duplicate(rule.type, names(rule.columns));
    if (tuples.length > MAX_VALUE_LOCKS) return [rule.name];
    return [...new Set(compared.map(([, ...hashes]) => `${rule.name}:${JSON.stringify(hashes)}`))].sort();
  }

  /** @param allowed How many rows may have each tuple, apart from the `vacated` ones that this save changes. */
  private async check(
    { transaction, statements }: Work,
    rule: Rule,
    tuples: string[][],
    locks: string[],
    vacated: Set<string>,
    allowed: number,
  ): Promise<void> {
    if (tuples.length === 0) return;
    const held = locks.includes(rule.name) ? locks : [rule.name, ...locks];
    if (held !== locks) transaction.defer(this.control.lockNames([rule.name], 'shared'));
    transaction.defer(this.control.lockNames(locks, 'exclusive'));
    transaction.onUndo(this.control.unlockNames(held));
    const { rows } = await transaction.execute(statements.lookup(rule.type, rule.columns, tuples));
    const counts = tuples.map(() => 0);
    for (const [index, ...key] of rows) {
      if (vacated.has(JSON.stringify(key))) continue;
      const count = (counts[Number(index)] ?? 0) + 1;
      if (count > allowed) throw duplicate(rule.type, names(rule.columns));
      counts[Number(index)] = count;
    }
  }
}
