export { EntityLockError, type ErrorCode, type ErrorDetails, type FieldError } from '../api/error.js';
export { ExactNumber, parseJson, stringifyJson } from '../api/exact-json.js';
export type { ChangeAt, DataAt, EntityTypes, ModelTypes } from '../api/model-types.js';
export type * from '../api/types.js';
export type { ClientLock } from './client-lock.js';
export type {
  ClientSession,
  Contention,
  Edit,
  EditResult,
  Lease,
  LeaseResult,
  LockOptions,
  LockResult,
  NextQuery,
} from './client-session.js';
export { LockClient } from './lock-client.js';
export type { RepeatOptions } from './repeatable-write.js';
export type { ClientOptions } from './transport.js';
