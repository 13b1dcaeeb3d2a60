import { either } from './database.js';

/** A clock that runs like the real one, until a test moves it or stops it. */
export class TestClock {
  #offset = 0;
  #stoppedAt;
  #timers = new Set();
  #running = new Set();

  now() {
    return (this.#stoppedAt ?? performance.now()) + this.#offset;
  }

  after(milliseconds, run, background) {
    const timer = { due: this.now() + milliseconds, run, background };
    this.#timers.add(timer);
    this.#arm(timer);
    return () => {
      clearTimeout(timer.real);
      this.#timers.delete(timer);
    };
  }

  /** Jumps ahead, calls each timer that has come due once, and waits for the work that they start. */
  async advance(milliseconds) {
    await Promise.all(this.#running);
    this.#offset += milliseconds;
    const timers = [...this.#timers].sort((a, b) => a.due - b.due);
    for (const timer of timers) timer.due <= this.now() ? this.#fire(timer) : this.#arm(timer);
    await Promise.all(this.#running);
  }

  /** Moves the time and calls no timer, so that a stopped clock's reaper is late. */
  skip(milliseconds) {
    this.#offset += milliseconds;
  }

  /** Runs `work` while only `advance` and `skip` move the time. No wait runs out by itself, and no reaper runs. */
  async stopped(work) {
    this.#stoppedAt = performance.now();
    for (const timer of this.#timers) this.#arm(timer);
    try {
      await Promise.all(this.#running);
      return await work();
    } finally {
      this.#offset -= performance.now() - this.#stoppedAt;
      this.#stoppedAt = undefined;
      for (const timer of this.#timers) this.#arm(timer);
    }
  }

  #arm(timer) {
    clearTimeout(timer.real);
    if (this.#stoppedAt !== undefined) return;
    timer.real = setTimeout(() => this.#fire(timer), Math.max(timer.due - this.now(), 0));
    if (timer.background) timer.real.unref();
  }

  #fire(timer) {
    clearTimeout(timer.real);
    if (!this.#timers.delete(timer)) return;
    const running = Promise.resolve(timer.run()).finally(() => this.#running.delete(running));
    this.#running.add(running);
  }
}

const clocks = new Map();

/** The clock of all the services that `startService` starts on this database. */
export function clockOf({ name }) {
  if (!clocks.has(name)) clocks.set(name, new TestClock());
  return clocks.get(name);
}

const TIMES = { sessions: ['expires_at'], locks: ['acquired_at', 'ends_at'], ended_locks: ['ended_at'] };

/** Leases live by the database's clock, which a test cannot move. This makes what is stored of them older instead. */
export async function ageLeases(database, milliseconds) {
  const installed = either("to_regclass('entity_lock.locks')", "OBJECT_ID(N'entity_lock.locks')");
  if ((await database.value(`SELECT ${installed}`)) === null) return;
  const older = (column) =>
    `${column} = ${either(`${column} - interval '${milliseconds} ms'`, `DATEADD(millisecond, -${milliseconds}, ${column})`)}`;
  for (const [table, columns] of Object.entries(TIMES))
    await database.query(`UPDATE entity_lock.${table} SET ${columns.map(older).join(', ')}`);
}

/** Lets time pass at once for the sessions, locks and waits on this database, under either strategy. */
export async function passTime(database, milliseconds) {
  await ageLeases(database, milliseconds);
  await clockOf(database).advance(milliseconds);
}

/** The same without the reaper or any other timer. Call it while the clock is `stopped`. */
export async function skipTime(database, milliseconds) {
  await ageLeases(database, milliseconds);
  clockOf(database).skip(milliseconds);
}
