import { EntityLockError } from '../../api/error.js';
import type { Model } from '../../model/entity-type.js';
import { heavyStep, letOthersIn } from '../../support/heavy-work.js';
import { Budget } from './budget.js';
import type { Limits } from '../settings.js';
import { WRITE_MEMORY, WriteSize } from './write-size.js';

const HEAVY_BYTES = 16 * 1024 * 1024;

/** There is one budget for the process, since there is one heap. */
const memory = new Budget(WRITE_MEMORY);

export interface WriteSetting {
  model: Model;
  limits: Pick<Limits, 'maxRows' | 'databaseTimeoutMs'>;
  /** Aborted when the service stops. */
  closing: AbortSignal;
}

/**
 * Runs a write once there is memory for it.
 * @param changes The request's `{ path, data }`s, not yet checked. For a create, the path is the type's name.
 * @throws `too-large` if there never will be, `capacity` if other writes leave none in time.
 */
export async function admitWrite<Value>(
  { model, limits, closing }: WriteSetting,
  changes: unknown,
  write: () => Promise<Value>,
): Promise<Value> {
  await letOthersIn();
  const size = new WriteSize(model, limits.maxRows);
  if (Array.isArray(changes)) for (const change of changes) size.addChange(change);
  const release = memory.tryTake(size.bytes) ?? (await memory.take(size.bytes, limits.databaseTimeoutMs, closing));
  if (!release)
    throw new EntityLockError('capacity', 'The service is busy with other large writes. Try again shortly.');
  try {
    if (size.bytes > HEAVY_BYTES) await heavyStep();
    return await write();
  } finally {
    release();
  }
}
