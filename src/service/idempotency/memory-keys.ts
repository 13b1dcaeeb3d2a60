import { randomUUID } from 'node:crypto';
import type { Clock } from '../../support/clock.js';
import { KEY_LIFETIME_SECONDS, type KeyRecord, type KeyStore } from './key-store.js';

const NAMES_PER_GENERATION = 50_000;

interface Generation {
  id: string;
  beganAt: number;
  records: Map<string, KeyRecord>;
}

/**
 * Keeps keys in this process, in two generations. When the newer one is full or a day old, the older one is dropped.
 * Each generation has an id of its own, so a resend shows whether its first attempt could be among the dropped keys.
 */
export class MemoryKeys implements KeyStore {
  private newer: Generation;
  private older: Generation | undefined;

  constructor(
    private readonly clock: Clock,
    private readonly capacity = NAMES_PER_GENERATION,
  ) {
    this.newer = this.generation();
  }

  get id(): string {
    return this.newer.id;
  }

  hasAllSince(id: string): boolean {
    return id === this.newer.id || id === this.older?.id;
  }

  find(names: string[]): Promise<KeyRecord | undefined> {
    const records = names.map((name) => this.newer.records.get(name) ?? this.older?.records.get(name));
    return Promise.resolve(records.find((record) => record !== undefined));
  }

  add(names: string[], record: KeyRecord): Promise<void> {
    if (this.newer.records.size >= this.capacity) this.dropOlder();
    for (const name of names) this.newer.records.set(name, record);
    return Promise.resolve();
  }

  prune(): void {
    if (this.clock.now() - this.newer.beganAt >= KEY_LIFETIME_SECONDS * 1000) this.dropOlder();
  }

  private dropOlder(): void {
    [this.older, this.newer] = [this.newer, this.generation()];
  }

  private generation(): Generation {
    return { id: `memory-${randomUUID()}`, beganAt: this.clock.now(), records: new Map() };
  }
}
