import { pointerTo } from '../api/error.js';
import { isJsonObject, stringifyJson } from '../api/exact-json.js';
import type { Data, Json, LockMode } from '../api/types.js';
import type { Hold } from '../dialects/dialect.js';
import { type Column, type EntityType, foreignKeyOf, referencedBy } from '../model/entity-type.js';
import { encodedKey } from '../model/path.js';
import { type Cell, tryEncode } from '../model/values/codec.js';
import { itemAt } from '../support/lists.js';
import { Row } from './row.js';
import { respellKey } from './stage/respell.js';
import type { Edit, Edits, EntityNode, Review, EntityWork } from './work.js';

/** An element with `"$new": true` is always inserted. A stored sibling with its key is deleted, and passes nothing on. */
const NEW = '$new';
const SAME_KEY = 'has the same key as an earlier element';

/** One element of a given collection. */
interface Item {
  parent: Row;
  value: Data;
  pointer: string;
  /** The encoded key among its siblings, if all of it is given and fits. */
  key: string[] | undefined;
  /** The sibling that it names. */
  row: Row | undefined;
  isNew: boolean;
}

function isComplete(key: (Cell | undefined)[]): key is string[] {
  return key.every((part) => typeof part === 'string');
}

/** A text that two keys of one type share only if they are equal. U+0000 stands for a missing value, since no value has it. */
function keyId(key: (Cell | undefined)[]): string {
  return key.length === 1 ? (key[0] ?? '\0') : JSON.stringify(key);
}

/** The entities of one type under a parent; for a `one` child, at most one. A given collection is the whole of it. */
export class EntityCollection implements EntityNode {
  readonly type: EntityType;
  /** The key without the columns that the parent or the model's `where` fills in. */
  private readonly ownKey: Column[];

  constructor(private readonly item: EntityNode) {
    this.type = item.type;
    this.ownKey = this.type.key.filter(
      (column) => !foreignKeyOf(this.type).includes(column) && !this.type.where.has(column),
    );
  }

  lock(work: EntityWork, mode?: LockMode): Promise<Row[]> {
    return this.item.lock(work, mode);
  }

  read(work: EntityWork, hold: Hold): Promise<Row[]> {
    return this.item.read(work, hold);
  }

  async stage(work: EntityWork, { edits, review }: Edits): Promise<void> {
    const items = edits.flatMap((edit) => this.itemsOf(edit, review));
    if (items.some(({ key, row }) => key && !row)) await this.lookUpNewKeys(work, items, review);
    const kept = new Set<Row>();
    const itemEdits: Edit[] = [];
    const named = new Set<Row>();
    for (const { parent, value, pointer, row: sibling, isNew } of items) {
      const row = sibling && !isNew ? sibling : this.insert(parent);
      if (named.has(sibling ?? row)) review.refuse(pointer, SAME_KEY, 'duplicate');
      else itemEdits.push({ row, value, pointer });
      named.add(sibling ?? row);
      kept.add(row);
    }
    for (const { row: parent } of edits) for (const row of parent.childrenOf(this.type)) row.deleted = !kept.has(row);
    await this.item.stage(work, { edits: itemEdits, review });
  }

  private insert(parent: Row): Row {
    const row = new Row(this.type, undefined);
    parent.addChild(row);
    return row;
  }

  private elementsOf({ value, pointer }: Edit, review: Review): [Json, string][] {
    if (this.type.one) return value === null ? [] : [[value, pointer]];
    if (Array.isArray(value)) return value.map((element, index) => [element, `${pointer}/${index}`]);
    review.refuse(pointer, 'must be an array; an empty one deletes every element');
    return [];
  }

  private itemsOf(edit: Edit, review: Review): Item[] {
    const parent = edit.row;
    const siblings = parent.childrenOf(this.type);
    const byKey = new Map<string, Row>();
    // A row that replaces another comes after it, and so wins.
    for (const row of siblings) byKey.set(keyId(this.ownKey.map((column) => row.value(column))), row);
    const newKeys = new Set<string>();
    const items: Item[] = [];
    for (const [element, pointer] of this.elementsOf(edit, review)) {
      if (!isJsonObject(element)) {
        review.refuse(pointer, this.type.one ? 'must be an object or null' : 'must be an object');
        continue;
      }
      const [value, isNew] = this.withoutMark(element, pointer, review);
      // The item's own staging reports a key that does not fit.
      const parts = this.ownKey.map((column) => tryEncode(column.codec, value[column.name]));
      const key = isComplete(parts) ? parts : undefined;
      const origin = review.origins?.get(element);
      const keyless =
        origin?.parent === parent && !origin.cells
          ? origin
          : this.type.one
            ? (siblings.find((row) => !row.deleted) ?? siblings[0])
            : undefined;
      const row = key ? byKey.get(keyId(key)) : keyless;
      if (key && !row) {
        if (newKeys.has(keyId(key))) review.refuse(pointer, SAME_KEY, 'duplicate');
        newKeys.add(keyId(key));
      }
      items.push({ parent, value, pointer, key, row, isNew });
    }
    return items;
  }

  /** @returns The element without its {@link NEW}, and whether that was set. A column or a child of that name comes first. */
  private withoutMark(element: Data, pointer: string, review: Review): [Data, boolean] {
    const { columnsByName, children } = this.type;
    if (element[NEW] === undefined || columnsByName.has(NEW) || children.some(({ name }) => name === NEW))
      return [element, false];
    const { [NEW]: mark, ...value } = element;
    if (typeof mark !== 'boolean') review.refuse(pointerTo(pointer, NEW), 'must be true or false', 'bad-value');
    return [value, mark === true];
  }

  /** A key that no sibling has may be a sibling's in another spelling, or belong to another parent's row. */
  private async lookUpNewKeys(work: EntityWork, items: Item[], review: Review): Promise<void> {
    const { type, ownKey } = this;
    const unknown = items.flatMap((item) => {
      if (item.row || !item.key) return [];
      const whole = type.key.map((column) => {
        const referenced = referencedBy(type, column);
        if (referenced) return item.parent.value(referenced);
        return type.where.get(column) ?? item.key?.[ownKey.indexOf(column)];
      });
      return isComplete(whole) ? [{ item, whole }] : [];
    });
    if (unknown.length === 0) return;
    const tuples = unknown.map(({ whole }) => whole);
    const checks = unknown.flatMap(({ item, whole }) => respellKey(work, type, whole, item.pointer));
    const [{ rows }] = await Promise.all([
      work.transaction.execute(work.statements.lookup(type, type.key, tuples)),
      ...checks,
    ]);
    for (const [index, ...storedKey] of rows) {
      const item = unknown[Number(index)]?.item;
      if (!item) continue;
      item.row = item.parent.find([{ type, key: encodedKey(type, storedKey) }]);
      if (item.row && stringifyJson(item.row.storedKey) === stringifyJson(storedKey)) continue;
      item.row = undefined;
      // This key includes the parent's, so it can be taken only because the new parent's key is. That insert will say so.
      if (ownKey.length < type.key.length) continue;
      review.refuse(pointerTo(item.pointer, itemAt(ownKey, 0).name), "is the key of another parent's row", 'duplicate');
    }
  }
}
