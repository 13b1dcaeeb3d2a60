import pg from 'pg';
import { PREFER_INDEXES } from '../../../dist/dialects/postgres/control-statements.js';
import { leaseSql } from '../../../dist/dialects/postgres/lease/lease-sql.js';
import { useDatabase } from '../../support/database.js';
import { useService } from '../../support/service.js';
import { describeOnPostgres } from '../../entity/schema-cases/schema-cases.js';

const { sessions, locks, waiters } = leaseSql;
const keys = ['a', 'b'];

const KEPT = {
  extend: sessions.extend('a'),
  extendFree: sessions.extendFree(keys)[0],
  standing: sessions.standing(keys, 'instance'),
  near: locks.near(keys),
  byId: locks.byId('a'),
  ofSessions: locks.ofSessions(keys),
  contested: locks.contested(keys),
  amend: locks.amend('a', '[]', '[]', '[]'),
  end: locks.end('a', keys, 'released'),
  endBySave: locks.endBySave('a', keys, '[]'),
  ahead: waiters.ahead(keys, 'a', 8),
  line: waiters.line(keys, 'a'),
  remove: waiters.remove(keys, 'a'),
};

const nodesOf = (plan) => [plan, ...(plan.Plans ?? []).flatMap(nodesOf)];

describeOnPostgres('a plan that is made while the lease tables are empty', () => {
  const database = useDatabase();
  useService(database, { strategy: 'lease' });

  test.each(Object.keys(KEPT))('finds the rows of %s by key', async (name) => {
    const client = new pg.Client(database.url);
    await client.connect();
    try {
      await client.query(
        'VACUUM ANALYZE entity_lock.sessions, entity_lock.locks, entity_lock.lock_paths, entity_lock.waiters',
      );
      for (const { text } of PREFER_INDEXES) await client.query(text);
      const { rows } = await client.query(`EXPLAIN (FORMAT JSON) ${KEPT[name].text}`, KEPT[name].values);
      const scans = nodesOf(rows[0]['QUERY PLAN'][0].Plan).filter(
        (node) => node['Relation Name'] && node['Relation Name'] !== 'instances' && node['Node Type'] !== 'ModifyTable',
      );
      expect(scans).not.toEqual([]);
      expect(scans.filter((scan) => !/\b(id|root|token_hash|session_id) = /.test(scan['Index Cond']))).toEqual([]);
    } finally {
      await client.end();
    }
  });
});
