// Only compiled. Each line fails to compile once a released program could no longer use the type as it did.
import type * as Today from 'entity-lock';
import type * as TodayClient from 'entity-lock/client';
import type * as Old from 'released';
import type * as OldClient from 'released/client';

export type Fits<From extends To, To> = [From, To];

/** The public members, with methods as plain functions: the compiler lets a method's parameter narrow unremarked. */
export type Members<Type> = {
  [Name in keyof Type]: Type[Name] extends (...args: infer Args) => infer Result
    ? (...args: Args) => Result
    : Type[Name];
};

/**
 * A function that resolves to an object with generic methods. The compiler cannot relate two copies of a generic
 * conditional type, even equal ones, so the methods are compared as `Members` instantiates them.
 */
type Factory<Type> = Type extends (...args: infer Args) => Promise<infer Made>
  ? (...args: Args) => Promise<Members<Made>>
  : Type;

/** What a program builds and passes in. These may gain optional fields, and their unions may grow. */
export type Passed = [
  Fits<Old.Json, Today.Json>,
  Fits<Old.Data, Today.Data>,
  Fits<Old.LockMode, Today.LockMode>,
  Fits<Old.LostReason, Today.LostReason>,
  Fits<Old.ErrorCode, Today.ErrorCode>,
  Fits<Old.ErrorDetails, Today.ErrorDetails>,
  Fits<Old.FieldError, Today.FieldError>,
  Fits<Old.LockEventType, Today.LockEventType>,
  Fits<Old.ValueKind, Today.ValueKind>,
  Fits<Old.SessionRequest, Today.SessionRequest>,
  Fits<Old.LockRequest, Today.LockRequest>,
  Fits<Old.Change, Today.Change>,
  Fits<Old.SaveRequest, Today.SaveRequest>,
  Fits<Old.PageRequest, Today.PageRequest>,
  Fits<Old.LockQuery, Today.LockQuery>,
  Fits<Old.AppIdentity, Today.AppIdentity>,
  Fits<Old.JwtOptions, Today.JwtOptions>,
  Fits<Old.RouterOptions, Today.RouterOptions>,
  Fits<Old.ModelConfig, Today.ModelConfig>,
  Fits<Old.EntityConfig, Today.EntityConfig>,
  Fits<Old.ChildConfig, Today.ChildConfig>,
  Fits<Old.LockServiceOptions, Today.LockServiceOptions>,
  Fits<Old.Caller, Today.Caller>,
  Fits<Old.Logger, Today.Logger>,
  Fits<Old.StrategyName, Today.StrategyName>,
  Fits<Old.BeforeSave, Today.BeforeSave>,
  Fits<Old.Limits, Today.Limits>,
  Fits<OldClient.ClientOptions, TodayClient.ClientOptions>,
  Fits<OldClient.LockOptions, TodayClient.LockOptions>,
  Fits<OldClient.Edit, TodayClient.Edit>,
  Fits<Members<Old.IEntity>, Members<Today.IEntity>>,
];

/** What a program gets and reads. These may gain fields. */
export type Read = [
  Fits<Today.Json, Old.Json>,
  Fits<Today.Data, Old.Data>,
  Fits<Today.ErrorDetails, Old.ErrorDetails>,
  Fits<Today.Lock, Old.Lock>,
  Fits<Today.EntityState, Old.EntityState>,
  Fits<Today.EntityView, Old.EntityView>,
  Fits<Today.Grant, Old.Grant>,
  Fits<Today.NewSession, Old.NewSession>,
  Fits<Today.SessionState, Old.SessionState>,
  Fits<Today.SaveResult, Old.SaveResult>,
  Fits<Today.ListedEntity, Old.ListedEntity>,
  Fits<Today.LockEvent, Old.LockEvent>,
  Fits<Today.ColumnDescription, Old.ColumnDescription>,
  Fits<Today.EntityDescription, Old.EntityDescription>,
  Fits<Today.ModelDescription, Old.ModelDescription>,
  Fits<Today.Identity, Old.Identity>,
  Fits<Today.Limits, Old.Limits>,
  Fits<Today.Page<Today.Lock>, Old.Page<Old.Lock>>,
  Fits<TodayClient.Contention, OldClient.Contention>,
  Fits<TodayClient.LockResult, OldClient.LockResult>,
  Fits<TodayClient.EditResult, OldClient.EditResult>,
  Fits<Omit<Today.EntityLockError, 'code'>, Omit<Old.EntityLockError, 'code'>>,
];

type SessionMakers = 'openSession' | 'resumeSession';

/** What a program calls. */
export type Called = [
  Fits<Members<Today.LockService>, Members<Old.LockService>>,
  Fits<Members<Today.SaveContext>, Members<Old.SaveContext>>,
  Fits<Members<Today.IEntity>, Members<Old.IEntity>>,
  Fits<Members<Today.ExactNumber>, Members<Old.ExactNumber>>,
  Fits<Members<Today.ConcurrencyManager<string>>, Members<Old.ConcurrencyManager<string>>>,
  Fits<Members<Omit<TodayClient.LockClient, SessionMakers>>, Members<Omit<OldClient.LockClient, SessionMakers>>>,
  Fits<Factory<TodayClient.LockClient['openSession']>, Factory<OldClient.LockClient['openSession']>>,
  Fits<Factory<TodayClient.LockClient['resumeSession']>, Factory<OldClient.LockClient['resumeSession']>>,
  Fits<Members<TodayClient.ClientSession>, Members<OldClient.ClientSession>>,
  Fits<Members<TodayClient.ClientLock>, Members<OldClient.ClientLock>>,
  Fits<Factory<typeof Today.createLockService>, Factory<typeof Old.createLockService>>,
  Fits<typeof Today.parseJson, typeof Old.parseJson>,
  Fits<typeof Today.stringifyJson, typeof Old.stringifyJson>,
  Fits<
    typeof Today.createRouter,
    (service: Today.LockService, options?: Old.RouterOptions) => ReturnType<typeof Old.createRouter>
  >,
  Fits<ConstructorParameters<typeof Old.EntityLockError>, ConstructorParameters<typeof Today.EntityLockError>>,
  Fits<ConstructorParameters<typeof Old.ExactNumber>, ConstructorParameters<typeof Today.ExactNumber>>,
  Fits<ConstructorParameters<typeof Old.SetupError>, ConstructorParameters<typeof Today.SetupError>>,
  Fits<ConstructorParameters<typeof Old.ConcurrencyManager>, ConstructorParameters<typeof Today.ConcurrencyManager>>,
];
