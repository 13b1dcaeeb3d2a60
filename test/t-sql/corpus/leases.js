import assert from 'node:assert/strict';
import { leaseSql } from '../../../dist/dialects/mssql/lease/lease-sql.js';
import { takeTurns } from '../../../dist/locking/lease/advisory-locks.js';
import { migrate } from '../../../dist/locking/lease/migrations.js';
import { recordingDatabase } from './recording-database.js';

export function lockStatements(corpus) {
  const { control } = recordingDatabase(corpus).dialect;
  const { locks, waiters } = leaseSql;
  for (const roots of [['a'], ['a', 'b', 'c']]) {
    const claim = { id: 'lock', sessionId: 'session', mode: 'exclusive', paths: roots.map((root) => `orders/${root}`) };
    const parts = roots.map((root) => ({ root, pathHash: root, typeId: 'orders', rowKey: root }));
    corpus.sent([
      takeTurns(control, [claim]),
      control.tryNames(claim.paths),
      locks.near(roots),
      locks.ofSessions(roots),
      locks.contested(roots),
      locks.anyOfTypes(roots),
      ...locks.grant([{ ...claim, paths: '[]', versions: '[]', parts }], 1000),
      ...locks.grant([{ ...claim, paths: '[]', versions: '[]', parts }], 1000, 50),
      takeTurns(control, [claim], 50),
      locks.end('lock', roots, 'expired'),
      locks.endBySave('lock', roots, '[]'),
      waiters.ahead(roots, 'lock', 8),
      waiters.line(roots, 'lock'),
      waiters.resume(roots, 'lock', 'session', 'instance', 'shared', '[]', 'kept'),
      waiters.ticket(roots, 'lock'),
      waiters.keep(roots, 'lock', 'kept'),
      waiters.dropEqual(roots, ['session', 'kept'], 'shared', '[]'),
      waiters.remove(roots, 'lock'),
    ]);
  }
  corpus.sent([
    locks.byId('lock'),
    locks.page(0, 10),
    locks.page(0, 10, 'user', 'root'),
    locks.pastHold(10),
    locks.ofExpiredSessions(10),
    locks.count(1000),
    locks.countAfter(1),
    locks.amend('lock', '[]', '[]', '[]'),
    locks.dropPath('root', 'lock', 'path'),
    locks.whyEnded('lock'),
    waiters.add('root', 'lock', 'session', 'instance', 'shared', '[]'),
    waiters.earlier(['root'], 'lock'),
    waiters.someRoots(10),
    waiters.ofInstance('instance'),
  ]);
}

export function sessions(corpus) {
  const { sessions: sql } = leaseSql;
  corpus.sent([
    sql.open('session', 'hash', 'user', 30),
    sql.extend('hash'),
    ...sql.extendFree(['one', 'other']),
    sql.find(['one', 'other']),
    sql.confirm(['one', 'other']),
    sql.shorten('session', 5000),
    sql.close('session'),
    sql.standing(['one', 'other'], 'instance'),
    sql.count(),
  ]);
}

export function laterTables(corpus) {
  const { optionalTables, finished, notes, keyTypes } = leaseSql;
  corpus.sent([
    optionalTables,
    keyTypes.all(),
    ...keyTypes.set('name', 'signature'),
    finished.any(),
    finished.take(10),
    notes.addEnding('session', 'subject', 'lock', '{}', 'broken'),
    notes.put('session', 'subject', 'lock', '{}'),
    notes.ofSessions(['one', 'other'], 10),
  ]);
}

export function instances(corpus) {
  const { instances: sql } = leaseSql;
  corpus.sent([sql.all(), sql.add('id', '[]', 1), sql.renew('id', 1), sql.remove('id'), sql.peers('id', 1)]);
}

export function events(corpus) {
  const { events: sql } = leaseSql;
  corpus.sent([...sql.publish('instance', '[]'), sql.from('1', 'instance', 10), sql.last(), sql.lastUpTo('1', 1)]);
}

export async function upkeep(corpus) {
  const { endSessions, ...removals } = leaseSql.prune;
  corpus.sent([endSessions(10), ...Object.values(removals).map((remove) => remove(10, 1000))]);
  await migrate(recordingDatabase(corpus, [[/OBJECT_ID\(N'entity_lock.migrations'\)/, [['1']]]]), assert.fail);
}
