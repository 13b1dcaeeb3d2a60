import { clock } from '../../dist/client/clock.js';
import { eventually } from '../support/api.js';

const STEP_MS = 250;

/** Stops the clock of the client and the editor for a whole file. The service keeps its own. */
export function stopClientClock() {
  const timers = new Set();
  let steady = 0;
  let wallLead = Date.now();
  Object.assign(clock, {
    steady: () => steady,
    wall: () => steady + wallLead,
    after(ms, action) {
      const timer = { at: steady + ms, action };
      timers.add(timer);
      return () => timers.delete(timer);
    },
  });

  /** Runs the timers that fall due, in order. No request is answered meanwhile. */
  function advance(ms) {
    const end = steady + ms;
    for (;;) {
      const [next] = [...timers].filter(({ at }) => at <= end).sort((a, b) => a.at - b.at);
      steady = Math.max(steady, next?.at ?? end);
      if (!next) return;
      timers.delete(next);
      next.action();
    }
  }

  /** As `eventually`, while time passes. */
  const until = (condition) => eventually(async () => (await condition()) || void advance(STEP_MS), 60_000);

  return {
    advance,
    until,
    /** Lets time pass about ten times as fast as it really does, during each test of the file. */
    hurry() {
      let ticker;
      beforeEach(() => void (ticker = setInterval(advance, 20, STEP_MS)));
      afterEach(() => clearInterval(ticker));
    },
    now: () => steady,
    /** How many timers are due in just this time. */
    dueIn: (ms) => [...timers].filter(({ at }) => at === steady + ms).length,
    setWallBy: (ms) => void (wallLead += ms),
    /** Lets time pass until the promise has settled. */
    async during(promise) {
      let settled = false;
      void Promise.allSettled([promise]).then(() => (settled = true));
      await until(() => settled);
      return promise;
    },
  };
}
