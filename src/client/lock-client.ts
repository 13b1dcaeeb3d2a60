import type * as Typed from '../api/model-types.js';
import type * as Api from '../api/types.js';
import { BeatingSession } from './beating-session.js';
import type { ClientSession } from './client-session.js';
import { now } from './clock.js';
import { listParameters } from './list-query.js';
import { type RepeatOptions, write } from './repeatable-write.js';
import { type ClientOptions, entityRoute, lockRoute, Transport } from './transport.js';

interface WriteOptions extends RepeatOptions {
  /** Its user is the writer, for `maintained` columns, `context` and events, where the credentials name none. */
  session?: { token: string };
}

/** The editor sends a save again after a reload, when the `ClientLock` that first sent it no longer exists. */
export let transportOf: (client: LockClient) => Transport;

/**
 * The HTTP API for Node and browsers. A problem reply is thrown as an `EntityLockError`.
 * @typeParam Model What `entity-lock types` prints. Without it, any path and any data compile.
 */
export class LockClient<Model extends Typed.ModelTypes = Typed.ModelTypes> {
  readonly #transport: Transport;

  static {
    transportOf = (client) => client.#transport;
  }

  constructor(options: ClientOptions) {
    this.#transport = new Transport(options);
  }

  /** `user` may be left out where the credentials name one. */
  async openSession(request: Partial<Api.SessionRequest> = {}): Promise<ClientSession<Model>> {
    const sentAt = now();
    const session = await this.#transport.request<Api.NewSession>('POST', 'sessions', { body: request });
    return new BeatingSession(this.#transport, { ...session, locks: [] }, sentAt) as ClientSession<Model>;
  }

  /** Carries on with a session, as after a reload. It keeps its locks, and asking again for one returns that lock. */
  async resumeSession(token: string): Promise<ClientSession<Model>> {
    const sentAt = now();
    const state = await this.#transport.request<Api.SessionState>('GET', 'session', { token });
    return new BeatingSession(this.#transport, { ...state, token }, sentAt) as ClientSession<Model>;
  }

  /** What the credentials allow. */
  identity(): Promise<Api.Identity> {
    return this.#transport.request('GET', 'identity');
  }

  describe(): Promise<Api.ModelDescription> {
    return this.#transport.request('GET', 'entities');
  }

  list<Type extends string>(
    type: Typed.TypeName<Model, Type>,
    query?: Api.ListQuery<Typed.ListedColumn<Model, Type>>,
  ): Promise<Api.Page<Typed.Listed<Model, Type>>> {
    return this.#transport.request('GET', entityRoute(type), { query: listParameters(query) });
  }

  /**
   * The targets of a foreign key that the model lists under `references`.
   * @param place The type's names from the root down, as in `invoices/positions`.
   */
  lookUp(place: string, column: string, { values, ...rest }: Api.LookUpQuery = {}): Promise<Api.LookUpResult> {
    if (values?.length === 0) return Promise.resolve({ items: [], more: false });
    const route = `references/${encodeURIComponent(place.replaceAll('/', '.'))}/${encodeURIComponent(column)}`;
    return this.#transport.request('GET', route, { query: { ...rest, value: values } });
  }

  /** Display mode. */
  read<Path extends string>(path: Typed.EntityPath<Model, Path>): Promise<Typed.ViewAt<Model, Path>> {
    return this.#transport.request('GET', entityRoute(path));
  }

  create<Type extends string, Given extends object>(
    type: Typed.TypeName<Model, Type>,
    data: Typed.NewData<Model, Type, Given>,
    { session, idempotencyKey }: WriteOptions = {},
  ): Promise<Typed.Created<Model, Type>> {
    const options = { body: { data }, token: session?.token, idempotencyKey };
    return write(this.#transport, 'POST', entityRoute(type), options);
  }

  /**
   * Adds one row, with its children, to a collection. Locks on its siblings are no obstacle.
   * @param path The parent's.
   */
  add<Path extends string, Name extends Typed.ChildName<Model, Path>, Given extends object>(
    path: Typed.EntityPath<Model, Path>,
    child: Name,
    data: Typed.NewChild<Model, Path, Name, Given>,
    { session, idempotencyKey }: WriteOptions = {},
  ): Promise<Typed.StateAt<Model, Typed.ChildPath<Model, Path, Name>>> {
    const options = { body: { data }, token: session?.token, idempotencyKey };
    return write(this.#transport, 'POST', entityRoute(`${path}/${encodeURIComponent(child)}`), options);
  }

  /** An optimistic write: it goes through if the entity still has this version and nobody holds it. */
  update<Path extends string, Given extends object>(
    path: Typed.EntityPath<Model, Path>,
    data: Typed.ChangeAt<Model, Path, Given>,
    version: string,
    { session, idempotencyKey }: WriteOptions = {},
  ): Promise<Typed.StateAt<Model, Path>> {
    const options = { body: { data }, version, token: session?.token, idempotencyKey };
    return write(this.#transport, 'PUT', entityRoute(path), options);
  }

  delete<Path extends string>(
    path: Typed.EntityPath<Model, Path>,
    version: string,
    { session, idempotencyKey }: WriteOptions = {},
  ): Promise<void> {
    return write(this.#transport, 'DELETE', entityRoute(path), { version, token: session?.token, idempotencyKey });
  }

  locks<Path extends string>(query?: Api.LockQuery<Typed.PathFilter<Model, Path>>): Promise<Api.Page<Api.Lock>> {
    return this.#transport.request('GET', 'locks', { query });
  }

  getLock(id: string): Promise<Api.Lock> {
    return this.#transport.request('GET', lockRoute(id));
  }

  /** For an admin. A user breaks their own old lock through a session. */
  breakLock(id: string, reason: string): Promise<void> {
    return this.#transport.request('POST', `${lockRoute(id)}/break`, { body: { reason } });
  }

  /**
   * Resolves once subscribed. The events end when the connection does, or with a `TimeoutError` when it goes silent.
   * Missed ones are not replayed: subscribe again, then read the present state.
   */
  events<Path extends string>({
    path,
    signal,
  }: { path?: Typed.PathFilter<Model, Path>; signal?: AbortSignal } = {}): Promise<AsyncIterable<Api.LockEvent>> {
    return this.#transport.events({ query: { path }, signal });
  }
}
