import { setTimeout as sleep } from 'node:timers/promises';
import { Session } from '../clients/session.js';
import { eventually } from '../patience.js';
import { PAST_EXPIRY_MS } from '../rig/settings.js';

const BREAK_ROUNDS = 10;

/** The next client to be granted an exclusive lock waits for `act`, and then tries to save. */
function withHolder({ workload }, act, point = 'holding') {
  return workload.trap(point, (session, grant, carryOn) => act(session, grant).finally(carryOn));
}

async function breakLock({ service, history }, lockId) {
  history.rightfullyBroken.push(lockId);
  const { status } = await service.call('POST', `/v1/locks/${lockId}/break`, { body: { reason: 'fault run' } });
  if (status === 204) history.breaks.push({ lockId, repliedAt: performance.now() });
  return status === 204;
}

export const clientFaults = {
  async 'holder-vanished'({ workload, random }) {
    const session = new Session(workload, random, 'vanishing holder');
    const wish = () => ({ paths: [workload.pickPath(random)], waitMs: 500 });
    while (!((await session.open()) && (await session.lock(wish())))) await sleep(25);
  },

  'waiter-vanished': (scene) =>
    withHolder(scene, async (_holder, { id, paths }) => {
      const session = new Session(scene.workload, scene.random, 'vanishing waiter');
      if (!(await session.open())) return;
      await session.lock({ paths, waitMs: 60_000 }, async (request) => {
        await eventually(async () => (await scene.service.call('GET', `/v1/locks/${id}`)).body.waiters !== 0);
        await sleep(50);
        request.destroy();
      });
    }),

  'saver-vanished': ({ workload }) =>
    workload.trap('saving', (session, request) => {
      request.destroy();
      session.vanish();
    }),

  'holder-paused': (scene) => withHolder(scene, () => sleep(PAST_EXPIRY_MS)),

  /** First one whose holder is sure to save afterwards, then all in sight, racing their saves. */
  async 'locks-broken'(scene) {
    while (!(await withHolder(scene, (_session, { id }) => breakLock(scene, id))));
    for (let round = 0; round < BREAK_ROUNDS; round++) {
      const { items = [] } = (await scene.service.call('GET', '/v1/locks')).body;
      await Promise.all(items.map(({ id }) => breakLock(scene, id)));
    }
  },
};

/** Asks for an entered lock's paths. The checker objects if it gets them before that transaction is over. */
async function compete({ workload, random }, { paths }) {
  const session = new Session(workload, random, 'rival');
  if (await session.open()) await session.lock({ paths, waitMs: 500 });
  await session.close();
}

/** Only under `lease`. */
export const enterFaults = {
  /** First before `enter`, which must refuse, then after it. */
  async 'entered-lock-broken'(scene) {
    while (!(await withHolder(scene, (_session, { id }) => breakLock(scene, id), 'entering')));
    async function breakAndCompete(_session, grant) {
      const broken = await breakLock(scene, grant.id);
      await compete(scene, grant);
      return broken;
    }
    while (!(await withHolder(scene, breakAndCompete, 'entered')));
  },

  'entered-holder-paused': (scene) =>
    withHolder(scene, (_session, grant) => sleep(PAST_EXPIRY_MS).then(() => compete(scene, grant)), 'entered'),
};
