import { sql } from '../../../database/statement.js';
import type { EventSql, FinishedSql, InstanceSql, KeyTypeSql, LeaseSql, PruneSql } from '../../lease-sql.js';
import { CHANNEL } from '../listen.js';
import { lockSql } from './lock-sql.js';
import { noteSql } from './note-sql.js';
import { sessionSql } from './session-sql.js';
import { waiterSql } from './waiter-sql.js';
import { milliseconds, NOW, scan, span, statement } from './words.js';

const instances: InstanceSql = {
  all: statement(`SELECT id, model, (alive_until > ${NOW})::int FROM entity_lock.instances`),
  add: statement(`INSERT INTO entity_lock.instances (id, model, alive_until) VALUES ($1, $2, ${NOW} + ${span('$3')})`),
  renew: statement(
    `UPDATE entity_lock.instances SET alive_until = ${NOW} + ${span('$2')} WHERE id = $1 AND alive_until > ${NOW}`,
  ),
  remove: statement('DELETE FROM entity_lock.instances WHERE id = $1'),
  peers: statement(`SELECT 1 FROM entity_lock.instances WHERE id <> $1 AND alive_until > ${NOW} - ${span('$2')}`),
};

const finished: FinishedSql = {
  any: statement('SELECT 1 FROM entity_lock.finished_locks LIMIT 1'),
  take: statement(`
    DELETE FROM entity_lock.finished_locks WHERE id = ANY (ARRAY(
      SELECT id FROM entity_lock.finished_locks LIMIT (SELECT $1::int) FOR UPDATE SKIP LOCKED))
    RETURNING id, session_id, user_name, mode, paths, versions, fence, ${milliseconds('acquired_at')},
      ${milliseconds('ends_at')}, ${milliseconds('expires_at')}, 0, 0`),
};

const keyTypes: KeyTypeSql = {
  all: statement('SELECT name, signature FROM entity_lock.key_types'),
  set: (name, signature) => [
    statement('DELETE FROM entity_lock.key_types WHERE name = $1')(name),
    statement('INSERT INTO entity_lock.key_types (name, signature) VALUES ($1, $2)')(name, signature),
  ],
};

const PUBLISHED_AT = milliseconds('published_at');

const events: EventSql = {
  publish: (instanceId, text) => [
    sql(`INSERT INTO entity_lock.events (instance_id, events, published_at) VALUES ($1, $2, ${NOW})`, instanceId, text),
    sql(`SELECT pg_notify('${CHANNEL}', $1)`, instanceId),
  ],
  from: statement(`
    SELECT id, ${PUBLISHED_AT}, CASE WHEN instance_id = $2 OR id <= $1::int8 THEN '[]' ELSE events END
    FROM entity_lock.events
    WHERE id >= coalesce((SELECT max(id) FROM entity_lock.events WHERE id <= $1::int8), $1::int8)
    ORDER BY id LIMIT (SELECT $3::int)`),
  last: scan(`SELECT id, ${PUBLISHED_AT} FROM entity_lock.events ORDER BY id DESC LIMIT 1`),
  lastUpTo: scan(`
    SELECT id, ${PUBLISHED_AT} FROM entity_lock.events WHERE id <= $1::int8 AND ${PUBLISHED_AT} <= $2::int8
    ORDER BY id DESC LIMIT 1`),
};

const THEN = `${NOW} - ${span('$2')}`;
const WITHOUT_LOCKS = 'NOT EXISTS (SELECT FROM entity_lock.locks AS l WHERE l.session_id = s.id)';

const prune: PruneSql = {
  // The outer test is repeated on the locked row, in case a heartbeat has just extended it.
  endSessions: scan(`
    UPDATE entity_lock.sessions SET ended = 1 WHERE expires_at <= ${NOW} AND id IN (
      SELECT id FROM entity_lock.sessions AS s WHERE ended = 0 AND expires_at <= ${NOW} AND ${WITHOUT_LOCKS}
      ORDER BY expires_at LIMIT $1::int)`),
  sessions: scan(`
    DELETE FROM entity_lock.sessions WHERE id IN (
      SELECT id FROM entity_lock.sessions AS s WHERE ended = 1 AND expires_at < ${THEN} AND ${WITHOUT_LOCKS}
      ORDER BY expires_at LIMIT $1::int)`),
  endedLocks: scan(`
    DELETE FROM entity_lock.ended_locks WHERE id IN (
      SELECT id FROM entity_lock.ended_locks WHERE ended_at < ${THEN} ORDER BY ended_at LIMIT $1::int)`),
  events: scan(`
    DELETE FROM entity_lock.events WHERE id IN (
      SELECT id FROM entity_lock.events WHERE published_at < ${THEN} ORDER BY id LIMIT $1::int)`),
  notes: scan(`
    DELETE FROM entity_lock.notes WHERE (session_id, subject) IN (
      SELECT session_id, subject FROM entity_lock.notes AS n
      WHERE noted_at < ${THEN} AND NOT EXISTS (SELECT FROM entity_lock.locks AS l WHERE l.id = n.lock_id)
      ORDER BY noted_at LIMIT $1::int)`),
  waiters: scan(`
    DELETE FROM entity_lock.waiters WHERE id IN (
      SELECT w.id FROM entity_lock.waiters AS w
      WHERE NOT EXISTS (SELECT FROM entity_lock.instances AS i WHERE i.id = w.instance_id AND i.alive_until > ${THEN})
      ORDER BY w.id LIMIT $1::int)`),
};

export const leaseSql: LeaseSql = {
  installed: sql(`SELECT 1 FROM pg_tables WHERE schemaname = 'entity_lock' AND tablename = 'migrations'`),
  optionalTables: sql(`
    SELECT has_table_privilege(to_regclass('entity_lock.finished_locks'), 'DELETE') IS TRUE,
      has_table_privilege(to_regclass('entity_lock.notes'), 'INSERT') IS TRUE,
      has_table_privilege(to_regclass('entity_lock.key_types'), 'INSERT') IS TRUE`),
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
