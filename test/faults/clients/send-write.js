import { setTimeout as sleep } from 'node:timers/promises';

/** A resend that is answered so is sent again. */
const TRY_AGAIN = ['outcome-unknown', 'no-reply', 'database-unavailable', 'capacity'];
/** These answers to a resend say nothing of the first attempt either, but would not change. */
const SAYS_NOTHING = [...TRY_AGAIN, 'session-expired', 'not-found'];
const RESENDS = 5;
const BACK_OFF_MS = 100;

/** Under `transaction` the keys are in memory. Their bound is above what the rule on memory allows to grow. */
const KEYED_PERCENT = { transaction: 15, lease: 60 };

const outcomeOf = ({ status, body }) => (status === 200 || status === 201 ? 'saved' : body.code);

/**
 * Sends a write to some instance and records its outcome. A write with a key is sent again while its outcome is
 * unknown, and now and then although it is known, as if the reply had been lost on its way.
 * @param send Makes one attempt, given the instance and the headers to add.
 * @returns The last reply.
 */
export async function sendWrite(
  workload,
  random,
  write,
  send,
  keyed = random.chance(KEYED_PERCENT[workload.rig.strategy]),
) {
  let service = workload.pickService(random);
  const { keyStore } = service;
  const key = keyed && keyStore ? { 'Idempotency-Key': write.op } : undefined;
  let reply = await send(service, key);
  write.outcome = outcomeOf(reply);

  if (key) {
    const attempts = [write.outcome];
    Object.assign(write, { keyStore, attempts });
    let again = ['outcome-unknown', 'no-reply'].includes(write.outcome) || random.chance(15);
    while (again && attempts.length <= RESENDS) {
      await sleep(BACK_OFF_MS * (attempts.length - 1));
      service = workload.pickService(random);
      reply = await send(service, { ...key, 'Idempotency-Store': keyStore });
      attempts.push(outcomeOf(reply));
      write.replayed = reply.headers['idempotency-replayed'] === 'true';
      again = TRY_AGAIN.includes(attempts.at(-1));
    }
    if (attempts.length > 1)
      write.lastAnswer = SAYS_NOTHING.includes(attempts.at(-1)) ? 'outcome-unknown' : attempts.at(-1);
    write.outcome = attempts.includes('saved') ? 'saved' : (write.lastAnswer ?? write.outcome);
  }

  write.repliedAt = performance.now();
  if (outcomeOf(reply) === 'saved' && write.via !== 'create') workload.countSave(service);
  return reply;
}
