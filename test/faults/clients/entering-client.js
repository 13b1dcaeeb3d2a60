import { isDeepStrictEqual } from 'node:util';
import { Session } from './session.js';
import { selectEntity, statementsOf } from './sql-client.js';

/**
 * Under `lease`: it locks through the service and writes in a transaction of its own behind `enter`. It then unlocks,
 * or ends the lock with `finish`. Now and then it submits twice at once, and `finish` must let only one commit.
 */
export function enteringClient(workload, random, name) {
  const { database } = workload.rig;
  const session = new Session(workload, random, name);
  const connections = [];

  /** @param twice It saves over whatever is stored, so that nothing but `finish` can stop the second submission. */
  async function transact(connection, { grant, entities: [entity] }, { finishes, twice }) {
    // Each statement that succeeds proves the lock held, whatever has become of its lease.
    async function query(text) {
      const sentAt = performance.now();
      const rows = await connection.query(text);
      grant.provenAt = sentAt;
      return rows;
    }
    await connection.query(database.begin);
    const sentAt = performance.now();
    await query(database.enter(grant.id, session.token));
    grant.guardedUntil = sentAt;
    // No row is locked yet, so during this pause nothing but `enter` keeps the next holder out.
    await workload.pauseAt('entered', session, grant);
    const stored = await selectEntity({ query }, entity.path, database.locking);
    const { write } = workload.plan('enter', [(twice && stored) || entity], random);
    Object.assign(write, { lockId: grant.id, fence: grant.fence, sentAt, finishes, outcome: 'rolled-back' });
    // Without the guard, this stands for the concurrency token that notices plain SQL.
    if (!isDeepStrictEqual(stored?.rows, write.base[0].rows)) {
      write.outcome = 'changed-outside';
      return connection.query('ROLLBACK');
    }
    for (const statement of statementsOf(write)) await query(statement);
    if (finishes) await query(database.finish(grant.id, session.token));
    write.outcome = 'no-reply';
    await query('COMMIT');
    write.outcome = 'saved';
    grant.finished ||= finishes;
  }

  async function disconnect(at) {
    await connections[at]?.end();
    connections[at] = undefined;
  }

  async function submit(at, held, how) {
    try {
      connections[at] ??= await database.connect();
      await transact(connections[at], held, how);
      return true;
    } catch {
      await connections[at]?.query('ROLLBACK').catch(() => disconnect(at));
      return false;
    }
  }

  async function step() {
    await workload.rest(random.below(10));
    const held = (await session.open()) && (await session.lock({ paths: [workload.pickPath(random)], waitMs: 500 }));
    if (!held) return false;
    await workload.pauseAt('entering', session, held.grant);
    const finishes = random.chance(50);
    const twice = finishes && random.chance(40);
    const done = await Promise.all((twice ? [0, 1] : [0]).map((at) => submit(at, held, { finishes, twice })));
    if (!held.grant.finished) await session.unlock(held.grant);
    return done.includes(true);
  }

  return Object.assign(step, { finish: () => Promise.all([0, 1].map(disconnect)) });
}
