import { setTimeout as sleep } from 'node:timers/promises';
import { modelOf } from './model.js';
import { WRITER } from './oracle.js';
import { watchRoundTrips } from './round-trips.js';
import { dump, refillScript } from './sql.js';
import { withTables } from './tables.js';

/** Keys that a sequence makes start here, with a range for each table, so that a value tells which row it names. */
const FIRST_GENERATED_KEY = 10_000_000;

/** Adds one to the note of the row with this tag, wherever in the root entity it is. */
function amend(data, tag) {
  if (typeof data !== 'object' || data === null) return;
  if (tag !== undefined && data.tag === tag) data.note += 1;
  for (const value of Object.values(data)) amend(value, tag);
}

/** Where a save and its rival play: one service, the rival's connection, and rows that are put back for each play. */
class Stage {
  /** The tag of the row that the hook amends. */
  amended;

  constructor(database, schema) {
    Object.assign(this, { database, schema });
  }

  async refill(state) {
    await this.database.query(refillScript(this.schema, state));
  }

  dump() {
    return dump(this.database, this.schema);
  }

  /** Takes the edit's lock, or reads its version. @returns The functions `save` and `end`. */
  async prepare({ changes, via, tenant, also, amended }) {
    const { service, token } = this;
    const caller = { user: WRITER, claims: { tid: tenant } };
    const [{ path, data }] = changes;
    this.amended = amended;
    if (via !== 'lock') {
      const { version } = await service.read(path, undefined, caller);
      const save = () => (data ? service.update(path, data, version, caller) : service.delete(path, version, caller));
      return { save, end() {} };
    }
    const paths = [...changes.map((change) => change.path), ...(also ? [also] : [])];
    const { id } = await service.lock(token, { paths }, undefined, caller);
    let saved = false;
    return {
      async save() {
        await service.save(token, id, { changes, keepLock: Boolean(also) }, caller);
        saved = true;
      },
      end: () => (!saved || also) && service.unlock(token, id, caller).catch(codeOf),
    };
  }

  /** The save with nobody in its way. @returns `{save, roundTrips}` */
  async saveAlone(edit) {
    let roundTrips = 0;
    let end;
    const save = await outcomeOf(async () => {
      const prepared = await this.prepare(edit);
      end = prepared.end;
      await watchRoundTrips(prepared.save, () => void roundTrips++);
    });
    await end?.();
    return { save, roundTrips };
  }

  /** Begins the rival's transaction and writes. @returns `written`, `no row`, or `refused`. */
  write({ sql }) {
    return this.rival.query(`BEGIN; ${sql}`).then((rows) => (rows.length > 0 ? 'written' : 'no row'), refusalOf);
  }

  /** Ends the rival's transaction. A deferred constraint may still refuse it. */
  async commit(outcome) {
    return this.rival.query(outcome === 'written' ? 'COMMIT' : 'ROLLBACK').then(() => outcome, refusalOf);
  }

  async rivalAlone(rival) {
    return this.commit(await this.write(rival));
  }

  /** Resolves once the promise has, or once the rival (or, with `false`, the service) waits for the other's lock. */
  async untilDoneOrBlocked(promise, ofRival) {
    let done = false;
    const ended = promise.then(
      () => (done = true),
      () => (done = true),
    );
    const blocked = ofRival
      ? `SELECT cardinality(pg_blocking_pids(${this.rivalPid})) > 0`
      : `SELECT EXISTS (SELECT FROM pg_locks WHERE NOT granted AND ${this.rivalPid} = ANY (pg_blocking_pids(pid)))`;
    do await Promise.race([ended, sleep(ofRival ? 1 : 3)]);
    while (!done && !(await this.database.value(blocked)));
    return done;
  }

  /**
   * Stops the save before one of its round trips, and lets the rival write as far as it can. An early rival commits at
   * once. A late one commits when the save has ended, waits for it, or has made `patience` round trips in trying.
   * @returns The outcomes of the `save` and the `rival`, and whether the rival's write `passed` without waiting.
   * Nothing if the save has no such round trip.
   */
  async interleave(edit, rival, { stopAt, late, patience }) {
    const { save, end } = await this.prepare(edit);
    const gaveUp = withResolver();
    const started = withResolver();
    let rivalDone;
    let passed;
    const saving = outcomeOf(() =>
      watchRoundTrips(save, (number) => {
        if (number === patience) gaveUp.resolve();
        if (number !== stopAt) return undefined;
        const writing = this.write(rival);
        const mayCommit =
          late && started.promise.then(() => this.untilDoneOrBlocked(Promise.race([saving, gaveUp.promise]), false));
        rivalDone = Promise.all([writing, mayCommit]).then(([outcome]) => this.commit(outcome));
        return this.untilDoneOrBlocked(late ? writing : rivalDone, true).then((done) => {
          passed = done;
          started.resolve();
        });
      }),
    );
    const outcome = await saving;
    await end();
    return rivalDone && { save: outcome, rival: await rivalDone, passed };
  }
}

function withResolver() {
  let resolve;
  const promise = new Promise((settle) => (resolve = settle));
  return { promise, resolve };
}

/** Anything but a refusal by the service is a fault, and fails the test. */
function codeOf(error) {
  if (error.name !== 'EntityLockError' || error.code === 'internal') throw error;
  return error.code;
}

const outcomeOf = (work) => work().then(() => 'saved', codeOf);

/** A constraint, a deadlock or the guard may refuse a rival. */
function refusalOf(error) {
  if (/^(23...|40P01|55P03)$/.test(error.code)) return 'refused';
  throw error;
}

/** Builds the schema, serves it with this build of the library, and gives `use` the stage. */
export function withStage(database, { library, strategy, schema, state }, use) {
  return withTables(database, schema, state, async (databaseUrl, addGuard) => {
    const stage = new Stage(database, schema);
    const generated = Object.values(schema.tables).filter(({ columns }) => columns.id.filled === 'database');
    for (const [at, { name }] of generated.entries())
      await database.query(`ALTER TABLE ${name} ALTER id RESTART ${FIRST_GENERATED_KEY * (at + 1)}`);
    const hooks = schema.roots.map(({ name }) => [name, ({ data }) => amend(data, stage.amended)]);
    const quiet = () => {};
    stage.service = await library.createLockService({
      databaseUrl,
      strategy,
      model: modelOf(schema),
      beforeSave: schema.hooks ? Object.fromEntries(hooks) : {},
      lockTimeoutMs: 15_000,
      logger: { info: quiet, warn: quiet, error: quiet },
    });
    try {
      await addGuard();
      stage.token = (await stage.service.openSession({ user: WRITER, ttlSeconds: 600 })).token;
      stage.rival = database.rival ??= await database.outsider();
      stage.rivalPid = (await stage.rival.query('SET lock_timeout = 0; SELECT pg_backend_pid()'))[0][0];
      return await use(stage);
    } finally {
      await stage.rival?.query('ROLLBACK');
      await stage.service.close();
    }
  });
}
