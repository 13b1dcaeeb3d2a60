import { setTimeout as sleep } from 'node:timers/promises';
import { ORDERS } from '../rig/settings.js';
import { difference, edit, flatten } from './edit.js';

const LONGEST_REST_MS = 300;

/** What the clients share: the record of what they do, and the points at which a fault can catch one. */
export class Workload {
  /** Saves that the service has acknowledged. */
  saves = 0;
  #lastOp = 0;
  #lines = new Map();
  #traps = new Map();

  constructor(rig, history) {
    this.rig = rig;
    this.history = history;
  }

  /** Any instance will do for any request, so a lease is often taken through one and saved through another. */
  pickService(random) {
    const up = this.rig.services.filter((service) => service.up);
    return random.pick(up.length > 0 ? up : this.rig.services);
  }

  /** An order, or one of the lines that it had when last seen. */
  pickPath(random, order = `orders/${1 + random.below(ORDERS)}`) {
    const lines = this.#lines.get(order);
    return lines && random.chance(60) ? random.pick(lines).path : order;
  }

  /** Rests for about this many saves, so that a side client's share of the work is the same on a slow machine. */
  async rest(saves) {
    const [goal, deadline] = [this.saves + saves, performance.now() + LONGEST_REST_MS];
    while (this.saves < goal && performance.now() < deadline) await sleep(10);
  }

  /** Records an entity that the service showed. */
  saw({ path, version, data }) {
    const rows = flatten(path, data);
    this.history.reads.push({ path, rows });
    if (data.lines?.length > 0) this.#lines.set(path, data.lines);
    return { path, version, data, rows };
  }

  /** Edits the entities as one operation, and records it before anything is sent. */
  plan(via, entities, random) {
    const op = this.nextOp();
    const intent = {};
    const changes = entities.map(({ path, data, rows }) => {
      const edited = edit(path, data, op, random);
      Object.assign(intent, difference(rows, flatten(path, edited)));
      return { path, data: edited };
    });
    const base = entities.map(({ path, version, rows }) => ({ path, version, rows }));
    return { write: this.record(op, via, base, intent), changes };
  }

  nextOp() {
    return `op#${++this.#lastOp}`;
  }

  record(op, via, base, intent) {
    const write = { op, via, base, intent, outcome: 'no-reply', sentAt: performance.now(), repliedAt: Infinity };
    this.history.writes.push(write);
    return write;
  }

  /** Counts an edit that this instance has acknowledged. */
  countSave(service) {
    this.saves++;
    service.saves++;
  }

  /** Runs `act` in the next client to reach the point, and resolves when it is done. */
  trap(point, act) {
    return new Promise((resolve) => this.#traps.set(point, (...args) => resolve(act(...args))));
  }

  /** Holds a lock's client up for as long as a trap at this point takes. */
  async pauseAt(point, session, grant) {
    const caught = this.spring(point);
    if (caught) await new Promise((carryOn) => caught(session, grant, carryOn));
  }

  /** The trap at this point, if one is set. It is then taken. */
  spring(point) {
    const act = this.#traps.get(point);
    this.#traps.delete(point);
    return act;
  }
}
