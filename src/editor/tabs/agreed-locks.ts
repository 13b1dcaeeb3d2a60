import { pause } from '../../client/clock.js';
import { randomId } from '../../client/random-id.js';
import type { TabLocks } from './tab-locks.js';

/** How long the other tabs have to answer. */
const PATIENCE_MS = 1000;

interface Message {
  says: 'want' | 'anyone' | 'mine';
  name: string;
  from: string;
}

interface Claim {
  /** False while the others may still object. */
  held: boolean;
  lost: AbortController;
}

/**
 * Stands in for Web Locks on plain HTTP. A tab takes a name if no other tab objects in time. A busy tab may object too
 * late, so that two hold the name. The one with the higher id then gives it up.
 */
export class AgreedLocks implements TabLocks {
  private readonly id = randomId();
  private readonly channel = new BroadcastChannel('entity-lock-tab-locks');
  private readonly claims = new Map<string, Claim>();
  private readonly questions = new Set<{ name: string; answered: AbortController }>();

  constructor(private readonly closed: AbortSignal) {
    this.channel.onmessage = ({ data }: MessageEvent<Message>) => this.hear(data);
    closed.addEventListener('abort', () => this.channel.close());
  }

  async tryHold(name: string, until: AbortSignal, { secret = false } = {}): Promise<AbortSignal | undefined> {
    if (this.claims.has(name) || until.aborted) return undefined;
    const claim = { held: false, lost: new AbortController() };
    const { signal } = claim.lost;
    this.claims.set(name, claim);
    signal.addEventListener('abort', () => this.claims.delete(name));
    const release = (): void => claim.lost.abort();
    until.addEventListener('abort', release);
    signal.addEventListener('abort', () => until.removeEventListener('abort', release));
    if (!secret) {
      this.say('want', name);
      await pause(PATIENCE_MS, signal);
    }
    if (signal.aborted) return undefined;
    claim.held = true;
    this.say('mine', name);
    return signal;
  }

  async isHeld(name: string): Promise<boolean> {
    if (this.claims.has(name)) return true;
    const question = { name, answered: new AbortController() };
    this.questions.add(question);
    this.say('anyone', name);
    await pause(PATIENCE_MS, question.answered.signal);
    this.questions.delete(question);
    return question.answered.signal.aborted;
  }

  private hear({ says, name, from }: Message): void {
    if (says !== 'anyone') for (const each of this.questions) if (each.name === name) each.answered.abort();
    const claim = this.claims.get(name);
    if (!claim) return;
    const outranked = from < this.id;
    const yields = says === 'mine' ? !claim.held || outranked : says === 'want' && !claim.held && outranked;
    if (yields) claim.lost.abort();
    else this.say(claim.held ? 'mine' : 'want', name);
  }

  private say(says: Message['says'], name: string): void {
    if (!this.closed.aborted) this.channel.postMessage({ says, name, from: this.id } satisfies Message);
  }
}
