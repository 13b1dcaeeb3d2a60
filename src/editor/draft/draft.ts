import { type Data, type EntityDescription, type EntityState, parseJson, stringifyJson } from '../../client/index.js';
import type { RowConflict } from '../row.js';
import { DraftRow, type Input } from './draft-row.js';
import { merge, type OutsideChange } from './merge.js';
import { afterSave, markDuplicates } from './sent-rows.js';

/** What is empty is left out, since a browser's storage is small and most rows are untouched. */
interface StoredRow {
  base?: Data;
  typed?: [string, Input][];
  children?: [string, StoredRow[]][];
  contested?: string[];
  conflict?: RowConflict;
  removed?: true;
  sent?: { typed: [string, Input][]; removed: boolean };
}

const unlessEmpty = <Item>(items: Item[]): Item[] | undefined => (items.length > 0 ? items : undefined);

function store({ base, typed, children, contested, conflict, removed, sent }: DraftRow): StoredRow {
  const rows = [...children].map(([name, rows]): [string, StoredRow[]] => [name, rows.map(store)]);
  return {
    base,
    typed: unlessEmpty([...typed]),
    children: unlessEmpty(rows),
    contested: unlessEmpty([...contested]),
    conflict,
    removed: removed || undefined,
    sent: sent && { ...sent, typed: [...sent.typed] },
  };
}

function revive(type: EntityDescription, stored: StoredRow): DraftRow {
  const { base, typed = [], children = [], contested = [], conflict, removed = false, sent } = stored;
  const row = Object.assign(new DraftRow(type, base), { conflict, removed });
  row.sent = sent && { ...sent, typed: new Map(sent.typed) };
  for (const [name, text] of typed) row.typed.set(name, text);
  for (const name of contested) row.contested.add(name);
  for (const [name, rows] of children) {
    const child = type.children[name];
    if (child)
      row.children.set(
        name,
        rows.map((each) => revive(child, each)),
      );
  }
  return row;
}

/** An entity being edited or created. */
export class Draft {
  /** @param version The version that the rows were read at. Undefined for a new entity. */
  constructor(
    readonly root: DraftRow,
    readonly version?: string,
    public changes: OutsideChange[] = [],
  ) {}

  /** Nothing for a text that is no draft. */
  static parse(type: EntityDescription, text: string): Draft | undefined {
    try {
      const stored = parseJson(text) as unknown as { root: StoredRow; version?: string; changes: OutsideChange[] };
      return new Draft(revive(type, stored.root), stored.version, stored.changes);
    } catch {
      return undefined;
    }
  }

  serialize(): string {
    return stringifyJson({ root: store(this.root), version: this.version, changes: this.changes });
  }

  get hasInput(): boolean {
    const { root } = this;
    return root.base ? root.dirty : root.typed.size > 0 || [...root.walk()].length > 1;
  }

  get hasErrors(): boolean {
    return [...this.root.walk()].some((row) => !row.removed && row.errors.size > 0);
  }

  get hasConflicts(): boolean {
    return [...this.root.walk()].some((row) => row.conflict !== undefined || (!row.removed && row.contested.size > 0));
  }

  /**
   * The same input on top of the entity as it is now.
   * @param unconfirmed A save of this draft may have gone through, so its added rows may be stored already.
   */
  rebase({ data, version }: EntityState, unconfirmed = false): Draft {
    if (version === this.version) return this;
    const root = new DraftRow(this.root.type, data);
    if (unconfirmed) markDuplicates(this.root, root);
    this.root.unmarkSent();
    return new Draft(root, version, [...this.changes, ...merge(this.root, root)]);
  }

  /** The save that had no answer was stored. Returns what the user has entered since, on top of the entity as it is. */
  afterSave({ data, version }: EntityState): Draft {
    const root = new DraftRow(this.root.type, data);
    return new Draft(root, version, merge(afterSave(this.root, root), root));
  }
}
