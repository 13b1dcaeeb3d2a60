import { sendWrite } from './send-write.js';

/** A client's session, opened when needed. It records each grant and what proves it held. */
export class Session {
  #token;

  constructor(workload, random, user) {
    Object.assign(this, { workload, random, user });
  }

  get token() {
    return this.#token;
  }

  async open() {
    this.#token ??= (await this.call('POST', '/v1/sessions', { body: { user: this.user } })).body.token;
    return this.#token !== undefined;
  }

  /** Walks away without a word. Whatever the session holds must expire. */
  vanish() {
    this.#token = undefined;
  }

  async close() {
    await this.call('DELETE', '/v1/session');
    this.vanish();
  }

  async call(method, path, options, service = this.workload.pickService(this.random)) {
    const reply = await service.call(method, path, {
      ...options,
      headers: { 'Lock-Session': this.#token ?? '', ...options?.headers },
    });
    if (reply.status === 401) this.vanish();
    return reply;
  }

  /** @returns `{grant, entities}`, or undefined. */
  async lock(wish, onSent) {
    const sentAt = performance.now();
    const { status, body } = await this.call('POST', '/v1/locks', { body: wish, onSent });
    if (status === 409) await this.unlock(body.lock);
    if (status !== 200 && status !== 201) return undefined;
    const { id, paths, mode, fence } = body;
    const grant = { id, paths, mode, fence, sentAt, repliedAt: performance.now(), provenAt: sentAt };
    if (wish.next) grant.how = 'next';
    // 200 repeats a grant that was made at some earlier time, for a request whose reply was lost.
    this.workload.history.grants.push(status === 200 ? Object.assign(grant, { sentAt: -Infinity }) : grant);
    return { grant, entities: body.entities.map((entity) => this.workload.saw(entity)) };
  }

  async save(grant, entities, { keepLock = false, withVersions = false, onSent } = {}) {
    const { workload, random } = this;
    const { write, changes } = workload.plan('lock', entities, random);
    Object.assign(write, { lockId: grant.id, fence: grant.fence });
    if (withVersions) changes.forEach((change, index) => (change.version = entities[index].version));
    const send = (service, headers) =>
      this.call('POST', `/v1/locks/${grant.id}/save`, { body: { changes, keepLock }, headers, onSent }, service);
    // A client that is about to vanish sends nothing again.
    const reply = await sendWrite(workload, random, write, send, onSent ? false : undefined);
    if (reply.body.code === 'lock-lost') write.lostAs = reply.body.reason;
    if (write.outcome === 'saved') grant.provenAt = write.sentAt;
    // Under `transaction`, a save that keeps its lock lets go of the rows for a moment.
    const unbroken = workload.rig.strategy === 'lease' || !grant.savedUnder;
    if (unbroken && ['saved', 'changed-outside'].includes(write.outcome)) grant.guardedUntil = write.sentAt;
    grant.savedUnder = true;
    const shown = reply.body.entities?.map((entity) => workload.saw(entity));
    // What a replay shows was not read under the lock.
    return { outcome: write.outcome, entities: write.replayed ? undefined : shown };
  }

  async prove(grant) {
    const sentAt = performance.now();
    if ((await this.call('GET', `/v1/locks/${grant.id}`)).status === 200) grant.provenAt = sentAt;
  }

  /** A session that could not unlock is given up, or its later requests would keep the lock alive. */
  async unlock({ id }) {
    if ((await this.call('DELETE', `/v1/locks/${id}`)).status !== 204) this.vanish();
  }
}
