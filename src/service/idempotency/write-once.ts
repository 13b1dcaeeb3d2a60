import type { Repeat, Requester } from '../../access/requester.js';
import { EntityLockError, hasCode } from '../../api/error.js';
import { stringifyJson } from '../../api/exact-json.js';
import { clauseOf } from '../../api/setup-error.js';
import { forCaller } from '../../database/database-error.js';
import { sha256 } from '../../support/sha256.js';
import { TimedGate } from '../../support/timed-gate.js';
import { type KeyRecord, type KeyStore, stillRunning } from './key-store.js';

const MAX_KEY_LENGTH = 255;

/** A write, and how to answer a repeat of it. */
export interface RepeatableWrite<Value> {
  /** All that makes it this request and no other. The session's token is no part of that. */
  asked: unknown;
  write: () => Promise<Value>;
  /** Reads what the write concerned, as it is now. @param created The path of the row that it added, if any. */
  replay: (created: string | null) => Promise<Value>;
}

const unknownOutcome = (why: string): EntityLockError =>
  new EntityLockError('outcome-unknown', `${why} Read the entity to see whether the change was made.`);

function hashOf(asked: unknown): string {
  try {
    return sha256(stringifyJson(asked), 'hex');
  } catch (error) {
    throw new EntityLockError('bad-request', `A write with an idempotency key must be JSON: ${clauseOf(error)}.`);
  }
}

/** A key is stored under its caller's names, so that callers cannot meet each other's keys. */
function namesOf(who: Requester, key: unknown): string[] {
  if (typeof key !== 'string' || key === '' || key.length > MAX_KEY_LENGTH)
    throw new EntityLockError('bad-request', `An idempotency key must be text of 1 to ${MAX_KEY_LENGTH} characters.`);
  return who.names.map((name) => sha256(JSON.stringify([name, key]), 'hex'));
}

/** Stores a write with an idempotency key once, however often it is sent. */
export class WriteOnce {
  /** Requests with one key run one after another on this instance. Between instances, the store makes them wait. */
  private readonly gate: TimedGate;

  constructor(
    readonly store: KeyStore,
    maxWaitMs: number,
  ) {
    this.gate = new TimedGate(maxWaitMs);
  }

  run<Value>(who: Requester, write: RepeatableWrite<Value>): Promise<Value> {
    const { repeat } = who;
    if (!repeat) return write.write();
    const [names, request] = [namesOf(who, repeat.key), hashOf(write.asked)];
    let started = false;
    const attempt = async (): Promise<Value> => {
      started = true;
      const earlier = await this.findEarlier(who, repeat, names);
      if (earlier) return this.replay(who, write, request, earlier);
      return this.writeFirst(who, write, names, { request, created: null });
    };
    return this.gate.run(names, attempt).catch((error: unknown) => {
      throw started ? error : stillRunning();
    });
  }

  /** A request that says it is a resend is treated as new only if its first attempt was surely not stored. */
  private async findEarlier(who: Requester, { firstSentTo }: Repeat, names: string[]): Promise<KeyRecord | undefined> {
    if (firstSentTo === undefined) return this.store.find(names);
    const earlier = await this.store.find(names).catch(() => {
      throw unknownOutcome('The database cannot say now whether the first attempt was stored.');
    });
    if (earlier) return earlier;
    if (!this.store.hasAllSince(firstSentTo))
      throw unknownOutcome('This instance does not have the keys of the first attempt, so it wrote nothing.');
    // Without its session the user is unknown, and may have made the first attempt in another session.
    if (who.token && who.user === null) who.requireSession();
    return undefined;
  }

  private async writeFirst<Value>(
    who: Requester,
    write: RepeatableWrite<Value>,
    names: string[],
    record: KeyRecord,
  ): Promise<Value> {
    const { inTransaction } = this.store;
    // It stays false for a double click that shares the transaction of another request.
    let keptInTransaction = false;
    who.key = {
      hold: (transaction) => inTransaction?.hold(transaction, names),
      record: (transaction, created) => {
        record.created = created ?? null;
        inTransaction?.add(transaction, names, record);
        keptInTransaction = inTransaction !== undefined;
      },
    };
    let value: Value;
    try {
      value = await write.write();
    } catch (error) {
      const failure = forCaller(error);
      const inDoubt = hasCode(failure, 'outcome-unknown');
      if (inDoubt && !inTransaction) await this.store.add(names, { ...record, uncertain: true });
      if (!inTransaction || hasCode(failure, 'database-unavailable') || hasCode(failure, 'capacity')) throw error;
      // The commit may have gone through after all, or the same request may have won on another instance.
      const stored = await this.store.find(names).catch((cause: unknown) => {
        throw inDoubt ? error : cause;
      });
      if (stored) return this.replay(who, write, record.request, stored);
      if (!inDoubt || !keptInTransaction) throw error;
      throw new EntityLockError('database-unavailable', 'The connection failed before the commit. Nothing was saved.');
    }
    if (!keptInTransaction) await this.store.add(names, record).catch(() => undefined);
    return value;
  }

  private async replay<Value>(
    who: Requester,
    write: RepeatableWrite<Value>,
    request: string,
    earlier: KeyRecord,
  ): Promise<Value> {
    if (earlier.request !== request) {
      const detail = 'This idempotency key was used for another request. Give each write a key of its own.';
      throw new EntityLockError('invalid', detail, { errors: [{ pointer: '', detail }] });
    }
    if (earlier.uncertain) throw unknownOutcome('The connection failed during the commit of the first attempt.');
    who.replayed = true;
    try {
      return await write.replay(earlier.created);
    } catch (error) {
      if (hasCode(error, 'not-found'))
        throw new EntityLockError('not-found', 'The write was stored, but its entity no longer exists.');
      // Any other refusal would say that nothing was saved.
      const message = 'The write was stored, but its result cannot be read now. Send it again.';
      throw new EntityLockError('outcome-unknown', message, {}, { cause: error });
    }
  }
}
