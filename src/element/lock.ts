// The element <entity-lock>, which the service serves as /lock.js. A page loads this one file, so it may import only types.
import type { SessionState } from '../api/types.js';

/** A session whose page has said that it is leaving lasts five more seconds, so the next page must send one sooner. */
const HEARTBEAT_MS = 4000;
const TICK_MS = 1000;
const DEFAULT_IDLE_SECONDS = 900;
const LONGEST_WARNING_MS = 60_000;
/** For this long after a form was submitted, its save may still be on its way, and the lock must stay for it. */
const SAVING_MS = 30_000;
/** One missed heartbeat is not worth a message. */
const MISSES_TO_REPORT = 2;
const ACTIVITY = ['input', 'keydown', 'pointerdown'];

/** The attribute `text-NAME` replaces the text of that name. */
const TEXTS = {
  held: 'You are editing. Nobody else can change this meanwhile.',
  blocked: '{user} is editing. You cannot save changes now.',
  requested: '{user} asks you to finish. {message}',
  idle: 'You have been inactive, so your lock ends at {time}. Type or click to keep it.',
  offline: 'The lock service cannot be reached. Your lock may end.',
  'lost-idle': 'Your lock ended because you were inactive. Reload the page to edit again.',
  'lost-expired': 'Your lock has expired. Reload the page to edit again.',
  'lost-broken': '{user} broke your lock. {message}',
  'lost-taken': 'Your lock went to another window of yours.',
  'lost-ended': 'Your lock has ended. Reload the page to edit again.',
};

type State = 'held' | 'requested' | 'idle' | 'offline' | 'lost' | 'blocked' | 'refused';

interface Message {
  text: keyof typeof TEXTS;
  values?: Record<string, string | undefined>;
}

/** What one value of the attribute `value` stands for, and what the page has learned about it. */
interface Hold {
  lockId: string;
  token: string;
  heartbeatAt: number;
  misses: number;
  request?: Message;
  loss?: Message;
}

function lossOf({ user, ended }: SessionState, lockId: string): Message {
  const ending = ended?.find(({ id }) => id === lockId);
  if (ending?.reason === 'expired') return { text: 'lost-expired' };
  if (ending?.reason !== 'broken' || ending.by === undefined) return { text: 'lost-ended' };
  if (ending.by === user) return { text: 'lost-taken' };
  return { text: 'lost-broken', values: { user: ending.by, message: ending.message } };
}

function requestOf({ requests }: SessionState, lockId: string): Message | undefined {
  const request = requests?.findLast((each) => each.lockId === lockId);
  return request && { text: 'requested', values: { user: request.by ?? undefined, message: request.message } };
}

/** Keeps a lock that the page's back end has taken, shows its state, and sends its `value` with the form around it. */
class EntityLockElement extends HTMLElement {
  static readonly formAssociated = true;
  static readonly observedAttributes = ['value', 'holder', 'refusal'];

  private readonly internals = this.attachInternals();
  private hold: Hold | undefined;
  private running: AbortController | undefined;
  // These two use the wall clock, because other clocks stand still while the computer sleeps.
  private activeAt = 0;
  private submittedAt = -Infinity;

  connectedCallback(): void {
    if (!this.hasAttribute('role')) this.setAttribute('role', 'status');
    this.start();
  }

  disconnectedCallback(): void {
    this.stop();
  }

  attributeChangedCallback(_name: string, before: string | null, after: string | null): void {
    if (!this.running || before === after) return;
    this.stop();
    this.start();
  }

  private start(): void {
    const value = this.getAttribute('value');
    const [lockId, token] = value?.split('.') ?? [];
    this.internals.setFormValue(value);
    this.hold = lockId && token ? { lockId, token, heartbeatAt: -Infinity, misses: 0 } : undefined;
    this.activeAt = Date.now();

    const { signal } = (this.running = new AbortController());
    const listen = (type: string, listener: (event: Event) => void): void =>
      window.addEventListener(type, listener, { capture: true, signal });
    for (const type of ACTIVITY) listen(type, () => this.noteActivity());
    // A script that calls form.submit() causes no submit event, but it does cause formdata.
    for (const type of ['submit', 'formdata']) listen(type, (event) => this.noteSubmission(event));
    listen('pagehide', () => this.leave());
    const timer = setInterval(() => this.tick(), TICK_MS);
    signal.addEventListener('abort', () => clearInterval(timer));
    this.tick();
  }

  private stop(): void {
    this.running?.abort();
    this.running = undefined;
    this.leave();
  }

  private get saving(): boolean {
    return Date.now() - this.submittedAt < SAVING_MS;
  }

  private get idleMs(): number {
    const seconds = Number(this.getAttribute('idle-seconds') ?? DEFAULT_IDLE_SECONDS);
    return seconds > 0 ? seconds * 1000 : Infinity;
  }

  private noteActivity(): void {
    this.activeAt = Date.now();
    this.draw();
  }

  private noteSubmission({ target }: Event): void {
    const { form } = this.internals;
    if (!form || form === target) this.activeAt = this.submittedAt = Date.now();
  }

  /**
   * The page cannot tell a reload from a departure. So it does not end the session, but lets it run out in a few
   * seconds. After a reload, the new page's first heartbeat takes that back.
   */
  private leave(): void {
    const { hold } = this;
    if (!hold || hold.loss || this.saving) return;
    hold.heartbeatAt = -Infinity;
    this.send(hold, 'POST', 'session/heartbeat', { leaving: true }).catch(() => undefined);
  }

  private tick(): void {
    const { hold } = this;
    if (hold && !hold.loss) {
      if (Date.now() >= this.activeAt + this.idleMs && !this.saving) {
        hold.loss = { text: 'lost-idle' };
        // If this request fails, the session runs out, since it gets no more heartbeats.
        this.send(hold, 'DELETE', 'session').catch(() => undefined);
      } else if (Math.abs(Date.now() - hold.heartbeatAt) > HEARTBEAT_MS - TICK_MS / 2) void this.heartbeat(hold);
    }
    this.draw();
  }

  private async heartbeat(hold: Hold): Promise<void> {
    hold.heartbeatAt = Date.now();
    try {
      const reply = await this.send(hold, 'POST', 'session/heartbeat');
      if (reply.status === 401) hold.loss ??= { text: 'lost-expired' };
      else if (!reply.ok) hold.misses++;
      else this.learn(hold, (await reply.json()) as SessionState);
    } catch {
      hold.misses++;
    }
    this.draw();
  }

  private learn(hold: Hold, session: SessionState): void {
    hold.misses = 0;
    hold.request = requestOf(session, hold.lockId);
    if (session.locks.some(({ id }) => id === hold.lockId)) return;
    const loss = lossOf(session, hold.lockId);
    // The page's own save ends the lock a moment before the next page arrives. That is no loss to report.
    if (loss.text !== 'lost-ended' || !this.saving) hold.loss ??= loss;
  }

  private send({ token }: Hold, method: string, route: string, body?: object): Promise<Response> {
    return fetch(new URL(`v1/${route}`, import.meta.url), {
      method,
      headers: { 'Lock-Session': token, ...(body && { 'Content-Type': 'application/json' }) },
      body: body && JSON.stringify(body),
      keepalive: true,
      signal: AbortSignal.timeout(2 * HEARTBEAT_MS),
    });
  }

  private draw(): void {
    const [state, text] = this.appearance();
    if (this.textContent !== text) this.textContent = text;
    if (this.getAttribute('state') === state) return;
    this.setAttribute('state', state);
    this.dispatchEvent(new CustomEvent('entity-lock-change', { bubbles: true, detail: { state } }));
  }

  private appearance(): [State, string] {
    const { hold, idleMs } = this;
    if (!hold) {
      const user = this.getAttribute('holder');
      if (user) return ['blocked', this.words({ text: 'blocked', values: { user } })];
      return ['refused', this.getAttribute('refusal') ?? ''];
    }
    if (hold.loss) return ['lost', this.words(hold.loss)];
    if (hold.misses >= MISSES_TO_REPORT) return ['offline', this.words({ text: 'offline' })];
    const endsAt = this.activeAt + idleMs;
    if (endsAt - Date.now() <= Math.min(LONGEST_WARNING_MS, idleMs / 2))
      return ['idle', this.words({ text: 'idle', values: { time: new Date(endsAt).toLocaleTimeString() } })];
    return hold.request ? ['requested', this.words(hold.request)] : ['held', this.words({ text: 'held' })];
  }

  private words({ text, values }: Message): string {
    const template = this.getAttribute(`text-${text}`) ?? TEXTS[text];
    const filled = { ...values, user: values?.user ?? this.getAttribute('text-somebody') ?? 'Somebody' };
    return template.replace(/\{(user|message|time)\}/g, (_, name: keyof typeof filled) => filled[name] ?? '').trim();
  }
}

if (!customElements.get('entity-lock')) customElements.define('entity-lock', EntityLockElement);
