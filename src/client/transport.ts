import { EntityLockError, type ErrorCode, type ErrorDetails } from '../api/error.js';
import { parseJson, stringifyJson } from '../api/exact-json.js';
import type { LockEvent } from '../api/types.js';
import { Deadline } from './deadline.js';
import { readEvents } from './event-reader.js';

export interface ClientOptions {
  /** The service's root, with the prefix under which it is mounted. In a browser it may be relative. */
  url: string;
  /** An API key or a JWT. A function is asked before each request. */
  credential?: string | (() => string | undefined | Promise<string | undefined>);
  /** Default: the global one. */
  fetch?: typeof fetch;
  /** How long a request may take, on top of its `waitMs`, before it fails with a `TimeoutError`. Default 60,000. */
  timeoutMs?: number;
  /** For a trusted back end: its requests are held to the model's `scope`, and given its `context`, as a user's with these claims. */
  claims?: Record<string, unknown>;
}

export interface RequestOptions {
  body?: unknown;
  query?: object;
  token?: string;
  version?: string;
  signal?: AbortSignal;
  /** For how long the service may rightly hold its answer back. */
  waitMs?: number;
  /** A limit below the client's own. */
  timeoutMs?: number;
  idempotencyKey?: string;
  /** For a write that is sent again: the store of keys that the service had named before the first attempt. */
  resentTo?: string;
  /** The browser goes on sending it after the page is gone. */
  keepalive?: boolean;
}

interface Problem extends ErrorDetails {
  code?: ErrorCode;
  detail?: string;
}

/** Twice the service's default for a silent database, so that its own verdict comes first. */
const TIMEOUT_MS = 60_000;
const MAX_TIMEOUT_MS = 86_400_000;
/** The service writes to an idle event stream this often. */
const KEEP_ALIVE_MS = 15_000;

const DETAILS = ['reason', 'entities', 'lock', 'columns', 'limit', 'errors', 'holders', 'external', 'outside', 'place'];

async function failureOf(response: Response): Promise<Error> {
  const text = await response.text();
  if (!response.headers.get('Content-Type')?.includes('problem+json')) {
    // From a proxy, for instance, so nothing is known of what the service did.
    return new Error(`The server answered ${response.status} ${response.statusText}, not as entity-lock does.`);
  }
  const problem = parseJson(text) as Problem;
  const details = Object.fromEntries(Object.entries(problem).filter(([name]) => DETAILS.includes(name)));
  return new EntityLockError(problem.code ?? 'internal', problem.detail ?? response.statusText, details);
}

/** A header takes no character beyond ASCII, so JSON's escapes stand for them. */
function headerJson(value: unknown): string {
  return stringifyJson(value).replace(/[^ -~]/g, (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** Sends requests with exact JSON and a deadline, and turns problems into errors. */
export class Transport {
  readonly timeoutMs: number;
  /** Where the service last said that it keeps idempotency keys. Null if it ignores them; undefined before any reply. */
  keyStore: string | null | undefined;

  constructor(private readonly options: ClientOptions) {
    this.timeoutMs = options.timeoutMs ?? TIMEOUT_MS;
    if (!Number.isInteger(this.timeoutMs) || this.timeoutMs < 1 || this.timeoutMs > MAX_TIMEOUT_MS) {
      throw new RangeError(`timeoutMs must be a whole number from 1 to ${MAX_TIMEOUT_MS}.`);
    }
  }

  async request<Body = void>(method: string, route: string, options: RequestOptions = {}): Promise<Body> {
    const { waitMs = 0, timeoutMs = Infinity } = options;
    // A wait that is out of range is for the service to refuse, and must not upset the timer.
    const limitMs = Math.min(timeoutMs, this.timeoutMs) + (waitMs > 0 ? Math.min(waitMs, MAX_TIMEOUT_MS) : 0);
    const deadline = new Deadline(options.signal);
    try {
      const text = await deadline.within(limitMs, async () =>
        (await this.send(method, route, options, deadline.signal)).text(),
      );
      return (text === '' ? undefined : parseJson(text)) as Body;
    } finally {
      deadline.end();
    }
  }

  async events(options: RequestOptions): Promise<AsyncIterable<LockEvent>> {
    const deadline = new Deadline(options.signal);
    try {
      const response = await deadline.within(this.timeoutMs, () =>
        this.send('GET', 'events', options, deadline.signal),
      );
      return readEvents(response, deadline, KEEP_ALIVE_MS + this.timeoutMs);
    } catch (error) {
      deadline.end();
      throw error;
    }
  }

  private async send(
    method: string,
    route: string,
    { body, query = {}, token, version, idempotencyKey, resentTo, keepalive }: RequestOptions,
    signal: AbortSignal,
  ): Promise<Response> {
    const { url, credential, claims, fetch: send = fetch } = this.options;
    const bearer = typeof credential === 'function' ? await credential() : credential;
    signal.throwIfAborted();
    const given = Object.entries(query).flatMap(([name, value]: [string, unknown]) =>
      value === undefined ? [] : [value].flat().map((each: unknown) => [name, String(each)]),
    );
    const search = new URLSearchParams(given).toString();
    const response = await send(`${url.replace(/\/$/, '')}/v1/${route}${search && `?${search}`}`, {
      method,
      signal,
      keepalive,
      body: body === undefined ? undefined : stringifyJson(body),
      headers: {
        ...(body !== undefined && { 'Content-Type': 'application/json' }),
        ...(bearer && { Authorization: `Bearer ${bearer}` }),
        ...(token && { 'Lock-Session': token }),
        ...(version !== undefined && { 'If-Match': `"${version}"` }),
        ...(claims && { 'Lock-Claims': headerJson(claims) }),
        ...(idempotencyKey !== undefined && { 'Idempotency-Key': idempotencyKey }),
        ...(resentTo !== undefined && { 'Idempotency-Store': resentTo }),
      },
    });
    // A proxy's own error says nothing about the service.
    this.keyStore = response.headers.get('Idempotency-Store') ?? (response.ok ? null : this.keyStore);
    if (!response.ok) throw await failureOf(response);
    return response;
  }
}

export const entityRoute = (path: string): string => `entities/${path.replace(/[?#\\]/g, encodeURIComponent)}`;
export const lockRoute = (id: string): string => `locks/${encodeURIComponent(id)}`;
