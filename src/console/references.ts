import type { ColumnDescription, EntityDescription, LockClient, LookUpQuery } from '../client/index.js';
import { textOf } from './controls/field-text.js';

/** The keys travel in the URL, and proxies refuse one of more than 8 KB. */
const KEYS_AT_A_TIME = 100;
/** The most targets that the service gives at once. */
const LONGEST_LIST = 200;

/** A row that a foreign key can point at. */
export interface Target {
  key: string;
  label: string;
}

export interface Found {
  targets: Target[];
  more: boolean;
}

/** The targets of one foreign key. A label is fetched once, until {@link refresh}. */
export class Targets {
  private readonly labels = new Map<string, string>();
  private readonly asked = new Map<string, Promise<unknown>>();
  private batch: { keys: string[]; done: Promise<unknown> } | undefined;

  constructor(private readonly lookUp: (query: LookUpQuery) => Promise<Found>) {}

  known(key: string): string | undefined {
    return this.labels.get(key);
  }

  /** Keys that are asked for together share requests. Undefined if there is no such target, or no answer. */
  async label(key: string): Promise<string | undefined> {
    if (!this.labels.has(key)) await (this.asked.get(key) ?? this.ask(key));
    return this.known(key);
  }

  search(q: string, long = false): Promise<Found> {
    return this.fetch({ q: q || undefined, limit: long ? LONGEST_LIST : undefined });
  }

  /** Fetches the labels of these keys again, and returns them. */
  async refresh(keys: string[]): Promise<(string | undefined)[]> {
    await Promise.all([...new Set(keys)].map((key) => this.ask(key)));
    return keys.map((key) => this.known(key));
  }

  private ask(key: string): Promise<unknown> {
    if (!this.batch || this.batch.keys.length === KEYS_AT_A_TIME) {
      const keys: string[] = [];
      this.batch = { keys, done: Promise.resolve().then(() => this.send(keys)) };
    }
    this.batch.keys.push(key);
    this.asked.set(key, this.batch.done);
    return this.batch.done;
  }

  private async send(keys: string[]): Promise<void> {
    this.batch = undefined;
    // The page then shows the bare keys, and the next drawing asks again.
    await this.fetch({ values: keys }).catch(() => keys.forEach((key) => this.asked.delete(key)));
  }

  private async fetch(query: LookUpQuery): Promise<Found> {
    const found = await this.lookUp(query);
    for (const { key, label } of found.targets) this.labels.set(key, label);
    return found;
  }
}

/** For each of the model's `references`, at any level of a type. */
export type References = ReadonlyMap<ColumnDescription, Targets>;

export function referencesOf(client: LockClient, type: EntityDescription, place = type.name): References {
  const targetsOf = (column: ColumnDescription): Targets =>
    new Targets(async (query) => {
      const { items, more } = await client.lookUp(place, column.name, query);
      const targets = items.map(({ value, label }) => ({ key: textOf(column, value) ?? '', label }));
      return { targets, more };
    });
  return new Map([
    ...type.columns.filter(({ reference }) => reference).map((column) => [column, targetsOf(column)] as const),
    ...Object.entries(type.children).flatMap(([name, child]) => [...referencesOf(client, child, `${place}/${name}`)]),
  ]);
}
