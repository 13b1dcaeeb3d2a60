import { rootOf } from '../checker/paths.js';
import { Session } from './session.js';

const SAVES_PER_LOCK = 4;

/**
 * Locks, edits and saves.
 * @returns Its step, which like every client's says whether it got anywhere.
 */
export function lockClient(workload, random, name) {
  let session = new Session(workload, random, name);

  function wish() {
    if (random.chance(6)) return { next: { type: 'orders', limit: random.pick([1, 1, 2]) } };
    const paths = [workload.pickPath(random)];
    const second = workload.pickPath(random);
    if (random.chance(12) && rootOf(second) !== rootOf(paths[0])) paths.push(second);
    const mode = random.chance(6) ? 'shared' : 'exclusive';
    // Those in the way are other users, so this must change nothing.
    const takeOver = random.chance(10) ? 'own' : undefined;
    return { paths, mode, takeOver, waitMs: random.pick([0, 50, 500, 500]) };
  }

  /** As after a page's reload, a new session takes the lock over. The old one still tries to save, and must fail. */
  async function reload({ grant, entities }) {
    const { history } = workload;
    const old = session;
    session = new Session(workload, random, name);
    history.rightfullyBroken.push(grant.id);
    const held = (await session.open()) && (await session.lock({ paths: grant.paths, takeOver: 'own' }));
    if (held) {
      held.grant.how = 'take-over';
      history.breaks.push({ lockId: grant.id, repliedAt: held.grant.repliedAt });
    }
    await old.save(grant, entities);
    await old.close();
    return held;
  }

  async function saveUnder({ grant, entities }) {
    let withVersions = false;
    for (let round = 1; round <= SAVES_PER_LOCK; round++) {
      const keepLock = random.chance(40);
      const drop = workload.spring('saving');
      const onSent = drop && ((request) => drop(session, request));
      const reply = await session.save(grant, entities, { keepLock, withVersions, onSent });
      if (reply.outcome === 'saved' && !keepLock) return;
      if (reply.entities?.length !== entities.length) break;
      withVersions = reply.outcome === 'changed-outside';
      entities = reply.entities;
    }
    await session.unlock(grant);
  }

  return async () => {
    if (!(await session.open())) return false;
    let held = await session.lock(wish());
    if (!held) return false;
    if (held.grant.mode === 'shared') {
      await session.prove(held.grant);
      await session.unlock(held.grant);
      return true;
    }
    await workload.pauseAt('holding', session, held.grant);
    if (random.chance(4)) held = await reload(held);
    if (!held) return false;
    await saveUnder(held);
    if (random.chance(1)) await session.close();
    return true;
  };
}
