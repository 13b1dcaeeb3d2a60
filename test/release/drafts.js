import { eventually } from '../support/api.js';
import { withRouter } from './observe.js';

// Drafts in a browser's storage. Like observe.js, this runs on the release to record, and on today's code to compare.

const USER = 'Büro 1';
const SERVICE = 'SERVICE_URL';
const PATHS = ['heads/1', 'heads/2', 'heads'];

function storageOf(items) {
  return {
    get length() {
      return items.size;
    },
    key: (index) => [...items.keys()][index] ?? null,
    getItem: (key) => items.get(key) ?? null,
    setItem: (key, value) => void items.set(key, value),
    removeItem: (key) => void items.delete(key),
  };
}

function watched(editors, path) {
  const editor = editors.of(path);
  editor.subscribe(() => {});
  return { editor, state: () => editor.getSnapshot(), root: () => editor.getSnapshot().root };
}

/** Another writer's changes, which the draft of heads/2 was merged with. */
const OUTSIDE_CHANGES = `UPDATE heads SET note = 'theirs', code = 2 WHERE id = 2; DELETE FROM items WHERE id = 22`;

/** Leaves a draft of each kind, as a closed tab does. @returns The storage's names and values. */
export function leaveDrafts({ library, openEditors }, database, model) {
  return withRouter(library, database, { model }, async (url, service) => {
    const items = new Map();
    const editors = await openEditors({ url, user: USER, storage: storageOf(items) });
    const [plain, contested, fresh] = PATHS.map((path) => watched(editors, path));

    await plain.editor.edit();
    plain.root().enter('note', 'Größe "😀"\n');
    plain.root().rows('items')[0].rows('part')[0].enter('n', { text: '1,5', problem: 'is ambiguous' });
    plain.root().rows('items')[1].remove();
    plain.root().add('items').enter('id', '13');

    await contested.editor.edit();
    contested.root().enter('note', 'mine');
    contested.root().rows('items')[1].enter('n', '7');
    await service.breakLock(contested.state().lock.id, { reason: 'needed' });
    await eventually(() => contested.state().mode === 'unlocked');
    await database.query(OUTSIDE_CHANGES);
    await contested.editor.edit();

    fresh.root().enter('id', '8');
    fresh.root().enter('note', null);
    fresh.root().add('items').enter('id', '81');
    await editors.close();
    return [...items].map(([name, value]) => [name.replace(url, SERVICE), value]);
  });
}

function rowOf(row) {
  const fields = row.columns.map(({ name }) => [
    name,
    { text: row.text(name), changed: row.changed(name), contested: row.contested(name), unparsed: row.unparsed(name) },
  ]);
  const children = Object.keys(row.type.children).map((name) => [name, row.rows(name).map(rowOf)]);
  return {
    added: row.added,
    removed: row.removed,
    conflict: row.conflict,
    ...Object.fromEntries([...fields, ...children]),
  };
}

/** Resumes each of these drafts in a fresh database, settles what is open, and saves. @returns What it showed and stored. */
export function resumeDrafts({ library, openEditors }, database, model, stored) {
  return withRouter(library, database, { model }, async (url) => {
    await database.query(OUTSIDE_CHANGES);
    // A draft is kept for a week.
    const recent = (value) => value.replace(/"at":\d+/, `"at":${Date.now()}`);
    const items = new Map(stored.map(([name, value]) => [name.replace(SERVICE, url), recent(value)]));
    const editors = await openEditors({ url, user: USER, storage: storageOf(items) });
    const settle = {
      'heads/1': (root) => root.rows('items')[0].rows('part')[0].enter('n', '15'),
      'heads/2': (root) => (root.settle('note', 'mine'), root.rows('items')[1].remove()),
      heads: () => {},
    };
    const seen = {};
    try {
      for (const path of PATHS) {
        const { editor, state, root } = watched(editors, path);
        await eventually(() => state().offer?.hasInput);
        await editor.resume();
        const shown = { mode: state().mode, changes: state().changes, root: rowOf(root()) };
        settle[path](root());
        seen[path] = { ...shown, saved: (await editor.save()).data };
      }
    } finally {
      await editors.close();
    }
    return JSON.parse(JSON.stringify({ ...seen, left: items.size }));
  });
}
