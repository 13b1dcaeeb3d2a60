import type { Timeouts } from '../../database/connection.js';
import { sql, type Statement } from '../../database/statement.js';
import type { ControlStatements } from '../dialect.js';
import { hookSql } from './hook-sql.js';
import { arrayText } from './quote.js';
import { sha256 } from '../../support/sha256.js';

/** How values are printed. The time zone is not among them: it would change what defaults and triggers write. */
export const OUTPUT_SETTINGS = {
  DateStyle: 'ISO',
  IntervalStyle: 'iso_8601',
  extra_float_digits: '3',
  bytea_output: 'hex',
};

export const WRITER_SETTING = 'entity_lock.writer';

/**
 * A statement prepared while a lease table is empty would scan it for as long as the plan is kept, and a bitmap scan
 * visits a busy entity's ended leases again and again, where an index scan marks them dead. Both settings are taken back
 * for writes, so that users' triggers are planned as usual.
 */
export const PREFER_INDEXES = ['enable_seqscan', 'enable_bitmapscan'].map((name) => sql(`SET ${name} = off`));

const MAX_SETTING = 2 ** 31 - 1;
const MAX_KEEPALIVE_SECONDS = 7200;

/**
 * A server that has got part of a round trip, or cannot send its reply, is not idle, so the idle time-out would never
 * free its rows. From version 17, `transaction_timeout` does. It covers the time until a restart is due, a round trip
 * and the pause after it.
 */
const deadlineOf = (timeouts: Timeouts): string => String(Math.min(3 * timeouts.reply, MAX_SETTING));

/** A running timer ignores a new value, so it is switched off first. */
function restartDeadline(timeouts: Timeouts): Statement {
  return sql(
    `SELECT set_config('transaction_timeout', value, true) FROM unnest(ARRAY['0', $1]) AS value
     WHERE current_setting('transaction_timeout', true) IS NOT NULL`,
    deadlineOf(timeouts),
  );
}

/** By default the server takes two hours to drop a connection whose close it never heard. */
function keepAlives(timeouts: Timeouts): Record<string, string> {
  const seconds = Math.min(Math.ceil(timeouts.reply / 1000), MAX_KEEPALIVE_SECONDS);
  return { tcp_keepalives_idle: String(seconds), tcp_keepalives_interval: String(Math.ceil(seconds / 3)) };
}

export function applySettings(timeouts: Timeouts, lifetime: 'session' | 'transaction'): Statement {
  const settings = Object.entries({
    ...OUTPUT_SETTINGS,
    client_encoding: 'UTF8',
    // Compiling takes far longer than any statement of the service, and a wrong estimate is enough to set it off.
    jit: 'off',
    lock_timeout: String(timeouts.lock),
    // Frees the rows of a frozen or cut-off service. A held transaction is probed more often than this.
    idle_in_transaction_session_timeout: String(timeouts.reply),
    ...(lifetime === 'session' && { transaction_timeout: deadlineOf(timeouts), ...keepAlives(timeouts) }),
  });
  return sql(
    `SELECT set_config(name, value, ${lifetime === 'transaction'}) FROM unnest($1::text[], $2::text[]) AS s (name, value)
     WHERE current_setting(name, true) IS NOT NULL`,
    arrayText(settings.map(([name]) => name)),
    arrayText(settings.map(([, value]) => value)),
  );
}

function advisoryKey(name: string): string {
  return BigInt.asIntN(64, BigInt(`0x${sha256(`entity-lock:${name}`, 'hex').slice(0, 16)}`)).toString();
}

const advisoryKeys = (names: string[]): string => `{${names.map(advisoryKey).join(',')}}`;

const WRITE_AS = `SELECT set_config('${WRITER_SETTING}', $1, true),
  set_config('enable_seqscan', NULL, true), set_config('enable_bitmapscan', NULL, true)`;

/**
 * What the database has anywhere, at start-up. Without it a save needs a statement less. One that is added later still
 * works: the commit checks the constraint, and the trigger's plans lean towards indexes.
 */
export interface Features {
  deferrable: boolean;
  triggers: boolean;
}

/** @param pooled No setting outlasts a transaction, so each begins with them. */
export function controlStatements(timeouts: Timeouts, pooled: boolean, features: Features): ControlStatements {
  const perTransaction = pooled ? [applySettings(timeouts, 'transaction'), restartDeadline(timeouts)] : [];
  const begin = {
    read: [sql('BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY'), ...perTransaction],
    write: [sql('BEGIN ISOLATION LEVEL READ COMMITTED'), ...perTransaction],
  };
  return {
    begin: (kind) => begin[kind],
    commit: sql('COMMIT'),
    rollback: sql('ROLLBACK'),
    savepoint: sql('SAVEPOINT entity_lock'),
    rollbackToSavepoint: sql('ROLLBACK TO SAVEPOINT entity_lock'),
    probe: sql('SELECT 1'),
    restartDeadline: [restartDeadline(timeouts)],
    checkDeferred: features.deferrable ? [sql('SET CONSTRAINTS ALL IMMEDIATE')] : [],
    writeAs: (lockId, kept) => (kept || features.triggers ? [sql(WRITE_AS, lockId)] : []),
    lockNames: (names, mode) =>
      sql(
        `SELECT pg_advisory_xact_lock${mode === 'shared' ? '_shared' : ''}(key) FROM unnest($1::int8[]) AS key`,
        advisoryKeys(names),
      ),
    lockEach: (locks, waitMs) =>
      sql(
        `SELECT CASE WHEN shared THEN pg_advisory_xact_lock_shared(key) ELSE pg_advisory_xact_lock(key) END
         FROM unnest($1::int8[], $2::bool[]) AS locks (key, shared)
         ${waitMs === undefined ? '' : `, set_config('lock_timeout', '${Math.min(waitMs, timeouts.lock)}', true)`}`,
        advisoryKeys(locks.map(([name]) => name)),
        `{${locks.map(([, mode]) => mode === 'shared').join(',')}}`,
      ),
    tryNames: (names, mode) =>
      sql(
        `SELECT 1 FROM unnest($1::int8[]) AS key WHERE NOT pg_try_advisory_xact_lock${mode === 'shared' ? '_shared' : ''}(key)`,
        advisoryKeys(names),
      ),
    setContext: (context) =>
      sql(
        'SELECT set_config(name, value, true) FROM unnest($1::text[], $2::text[]) AS s (name, value)',
        arrayText(context.map(([name]) => name)),
        arrayText(context.map(([, value]) => value)),
      ),
    unlockNames: () => [],
    // FOR SHARE and FOR NO KEY UPDATE already conflict.
    announce: () => [],
    hooks: hookSql(applySettings(timeouts, pooled ? 'transaction' : 'session'), pooled),
  };
}
