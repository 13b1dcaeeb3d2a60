import { sql } from '../../../database/statement.js';
import type { EventSql, FinishedSql, InstanceSql, KeyTypeSql, LeaseSql, PruneSql } from '../../lease-sql.js';
import { lockSql } from './lock-sql.js';
import { noteSql } from './note-sql.js';
import { sessionSql } from './session-sql.js';
import { waiterSql } from './waiter-sql.js';
import { earlier, later, milliseconds, NOW, statement } from './words.js';

const instances: InstanceSql = {
  all: statement(`SELECT id, model, CASE WHEN alive_until > ${NOW} THEN 1 ELSE 0 END FROM entity_lock.instances`),
  add: statement(`INSERT INTO entity_lock.instances (id, model, alive_until) VALUES ($1, $2, ${later('$3')})`),
  renew: statement(
    `UPDATE entity_lock.instances SET alive_until = ${later('$2')} WHERE id = $1 AND alive_until > ${NOW}`,
  ),
  remove: statement('DELETE FROM entity_lock.instances WHERE id = $1'),
  peers: statement(`SELECT 1 FROM entity_lock.instances WHERE id <> $1 AND alive_until > ${earlier('$2')}`),
};

const finished: FinishedSql = {
  any: statement('SELECT TOP (1) 1 FROM entity_lock.finished_locks WITH (NOLOCK)'),
  take: statement(`
    DELETE FROM entity_lock.finished_locks WITH (READCOMMITTEDLOCK, READPAST, ROWLOCK)
    OUTPUT deleted.id, deleted.session_id, deleted.user_name, deleted.mode, deleted.paths, deleted.versions, deleted.fence,
      ${milliseconds('deleted.acquired_at')}, ${milliseconds('deleted.ends_at')}, ${milliseconds('deleted.expires_at')}, 0, 0
    WHERE id IN (
      SELECT TOP (CAST($1 AS int)) o.id FROM entity_lock.finished_locks AS o WITH (UPDLOCK, READCOMMITTEDLOCK, READPAST, ROWLOCK))`),
};

const keyTypes: KeyTypeSql = {
  all: statement('SELECT name, signature FROM entity_lock.key_types'),
  set: (name, signature) => [
    statement('DELETE FROM entity_lock.key_types WHERE name = $1')(name),
    statement('INSERT INTO entity_lock.key_types (name, signature) VALUES ($1, $2)')(name, signature),
  ],
};

const PUBLISHED_AT = milliseconds('published_at');
const store = statement(`INSERT INTO entity_lock.events (instance_id, events, published_at) VALUES ($1, $2, ${NOW})`);

const events: EventSql = {
  publish: (instanceId, text) => [store(instanceId, text)],
  from: statement(`
    SELECT TOP (CAST($3 AS int)) id, ${PUBLISHED_AT},
      CASE WHEN instance_id = $2 OR id <= CAST($1 AS bigint) THEN '[]' ELSE events END
    FROM entity_lock.events
    WHERE id >= COALESCE((SELECT MAX(o.id) FROM entity_lock.events AS o WHERE o.id <= CAST($1 AS bigint)), CAST($1 AS bigint))
    ORDER BY id`),
  last: statement(`SELECT TOP (1) id, ${PUBLISHED_AT} FROM entity_lock.events ORDER BY id DESC`),
  lastUpTo: statement(`
    SELECT TOP (1) id, ${PUBLISHED_AT} FROM entity_lock.events
    WHERE id <= CAST($1 AS bigint) AND ${PUBLISHED_AT} <= CAST($2 AS bigint) ORDER BY id DESC`),
};

const SOME = 'SELECT TOP (CAST($1 AS int)) o.id';
const THEN = earlier('$2');
const WITHOUT_LOCKS = 'NOT EXISTS (SELECT 1 FROM entity_lock.locks AS l WHERE l.session_id = o.id)';

const prune: PruneSql = {
  // The outer test is repeated on the locked row, in case a heartbeat has just extended it.
  endSessions: statement(`
    UPDATE entity_lock.sessions SET ended = 1 WHERE expires_at <= ${NOW} AND id IN (
      ${SOME} FROM entity_lock.sessions AS o WHERE o.ended = 0 AND o.expires_at <= ${NOW} AND ${WITHOUT_LOCKS}
      ORDER BY o.expires_at)`),
  sessions: statement(`
    DELETE FROM entity_lock.sessions WHERE id IN (
      ${SOME} FROM entity_lock.sessions AS o WHERE o.ended = 1 AND o.expires_at < ${THEN} AND ${WITHOUT_LOCKS}
      ORDER BY o.expires_at)`),
  endedLocks: statement(`
    DELETE FROM entity_lock.ended_locks WHERE id IN (
      ${SOME} FROM entity_lock.ended_locks AS o WHERE o.ended_at < ${THEN} ORDER BY o.ended_at)`),
  events: statement(`
    DELETE FROM entity_lock.events WHERE id IN (
      ${SOME} FROM entity_lock.events AS o WHERE o.published_at < ${THEN} ORDER BY o.id)`),
  notes: statement(`
    DELETE FROM entity_lock.notes WHERE noted_at < ${THEN} AND lock_id IN (
      SELECT TOP (CAST($1 AS int)) o.lock_id FROM entity_lock.notes AS o
      WHERE o.noted_at < ${THEN} AND NOT EXISTS (SELECT 1 FROM entity_lock.locks AS l WHERE l.id = o.lock_id)
      ORDER BY o.noted_at)`),
  waiters: statement(`
    DELETE FROM entity_lock.waiters WHERE id IN (
      ${SOME} FROM entity_lock.waiters AS o
      WHERE NOT EXISTS (SELECT 1 FROM entity_lock.instances AS i WHERE i.id = o.instance_id AND i.alive_until > ${THEN})
      ORDER BY o.id)`),
};

export const leaseSql: LeaseSql = {
  installed: sql(`SELECT 1 WHERE OBJECT_ID(N'entity_lock.migrations') IS NOT NULL`),
  optionalTables: sql(`
    SELECT CASE WHEN OBJECT_ID(N'entity_lock.finished_locks') IS NULL THEN 0 ELSE 1 END,
      CASE WHEN OBJECT_ID(N'entity_lock.notes') IS NULL THEN 0 ELSE 1 END,
      CASE WHEN OBJECT_ID(N'entity_lock.key_types') IS NULL THEN 0 ELSE 1 END`),
  sessions: sessionSql,
  locks: lockSql,
  waiters: waiterSql,
  finished,
  notes: noteSql,
  keyTypes,
  instances,
  events,
  prune,
};
