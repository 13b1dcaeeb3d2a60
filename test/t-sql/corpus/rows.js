import { isWide } from '../../../dist/dialects/find-sql.js';
import { describeType } from '../../../dist/dialects/mssql/column-types.js';
import { isSearchable } from '../../../dist/model/build/build-list.js';
import { allTypes, isComparable, lineage, subtree } from '../../../dist/model/entity-type.js';
import { parsePath } from '../../../dist/model/path.js';
import { model } from './models.js';
import { dialects } from './recording-database.js';

const LOCK_HINTS = { exclusive: 'UPDLOCK', shared: 'REPEATABLEREAD' };
const COMPUTED = { counter: 'next', createdAt: 'now', updatedAt: 'now' };

const KEY_TEXTS = {
  binary: Buffer.alloc(16).toString('base64'),
  boolean: 'true',
  date: '2025-01-02',
  time: '03:04:00',
  datetime: '2025-01-02T03:04:00',
  datetimeoffset: '2025-01-02T03:04:00Z',
  uuid: '00000000-0000-0000-0000-000000000001',
};

const keyText = ({ codec }) => KEY_TEXTS[codec.kind] ?? '1';

/** The path of some row of this type. */
export function pathTo(type) {
  const step = (each) =>
    each.one ? [each.name] : [each.name, each.key.map(keyText).map(encodeURIComponent).join(',')];
  return parsePath(model, lineage(type).flatMap(step).join('/'));
}

/** The type's rows must be reached by a seek of their key, where it has an index, and with these hints. */
function byKey({ table: { schema, name }, keyIndex }, ...hints) {
  return { schema, name, index: keyIndex, hints: [...hints, 'ROWLOCK', ...(keyIndex ? ['FORCESEEK'] : [])] };
}

/** One row travels as parameters, and several as JSON. Values never enter the text, so any will do. */
const oneAndMany = (columns) => [1, 2].map((count) => Array(count).fill(columns.map(() => '1')));

/** A trusted back end's scope, and a tenant's. */
const scopesOf = ({ scope }) => (scope.size > 0 ? [[], Array(scope.size).fill('1')] : [[]]);

function selects(corpus, { rows, snapshots }, type, path) {
  for (const hold of ['exclusive', 'shared', 'display', 'none']) {
    const hint = LOCK_HINTS[hold === 'display' && !snapshots ? 'shared' : hold];
    for (const wait of [true, false]) {
      const intent = { locks: hint && byKey(type, hint), noWait: !wait };
      for (const skipBusy of [false, true]) {
        for (const scope of scopesOf(path.steps[0].type))
          corpus.sent(rows.select(type, path, { hold, wait, skipBusy, scope, limit: 50_001 }), intent);
      }
      if (hint) corpus.sent(rows.select(type, path, { hold, wait, keysOnly: true, scope: [], limit: 50_001 }), intent);
    }
  }
}

function writes(corpus, { rows }, type, inOrder) {
  const computed = [...type.maintained]
    .filter(([, role]) => role in COMPUTED)
    .map(([column, role]) => ({ column, value: COMPUTED[role] }));
  const writable = type.columns.filter((column) => column.writable && !computed.some((each) => each.column === column));
  const whenNew = { inOrder, computed: computed.filter(({ value }) => value === 'now') };
  for (const columns of [writable, []]) {
    for (const returning of [type.key, []]) {
      for (const values of oneAndMany(columns)) corpus.sent(rows.insert(type, columns, values, returning, whenNew));
    }
  }
  const locks = byKey(type);
  for (const keys of oneAndMany(type.key)) corpus.sent(rows.delete(type, keys, { inOrder }), { locks });
  if (writable.length === 0) return;
  for (const values of oneAndMany([...type.key, ...writable])) {
    corpus.sent(rows.update(type, writable, values, { inOrder, computed }), { locks });
  }
}

function constraints(corpus, { rows }, type) {
  const { key } = type;
  const parts = key.map(({ sql }) => sql.name);
  for (const tuples of oneAndMany(key)) {
    corpus.sent([
      rows.indexEntries({ columns: key, parts, predicate: null, nullsEqual: true }, tuples),
      rows.indexEntries({ columns: key, parts, predicate: `(${parts[0]} IS NOT NULL)`, nullsEqual: false }, tuples),
      rows.extremes(type, key[0], key, tuples),
      rows.extremes(type, key[0], [], []),
    ]);
  }
  for (const { table, pairs, places } of type.relations.cascades.flatMap((first) => [first, ...first.onward])) {
    const index = table.indexes.find(({ unique }) => unique)?.name;
    const locks = { schema: table.schema, name: table.name, index, hints: ['XLOCK', 'ROWLOCK'] };
    for (const tuples of oneAndMany(pairs)) {
      const referrers = { table, pairs, tuples, columns: table.columns, limit: 10 };
      corpus.sent([rows.referrers(referrers, false), ...places.map((place) => rows.referrersAt(place, referrers))]);
      corpus.sent(rows.referrers(referrers, true), { locks });
      corpus.sent(rows.referrers({ ...referrers, table: { ...table, indexes: [], obstacle: { cause: '' } } }, true));
    }
  }
}

function reads(corpus, { rows }, type) {
  for (const scope of scopesOf(type)) {
    const compared = type.columns.filter(isComparable);
    const tests = compared.flatMap((column) =>
      ['eq', 'ne', 'lt', 'gte', 'one of', 'contains', 'outside', 'null', 'not null'].map((is) => ({
        column,
        is,
        value: '1',
        values: ['1', '2'],
        from: '1',
        until: '2',
      })),
    );
    const order = compared.map((column, at) => ({ column, descending: at % 2 === 1 }));
    const search = { columns: type.columns.filter(isSearchable), texts: ['a', '語'] };
    const find = { type, columns: type.columns, scope, order, limit: 10 };
    corpus.sent(rows.find({ ...find, tests: [], search }));
    corpus.sent(rows.find({ ...find, tests, search: { columns: [], texts: ['a'] } }));
    const labels = [
      { type, scope, tests: [], columns: type.key.filter(isSearchable), pairs: type.key.map((key) => [key, key]) },
    ];
    if (labels[0].columns.length > 0) corpus.sent(rows.find({ ...find, tests: [], search: { ...search, labels } }));
    if (type.columns.some((column) => isWide(type, column)))
      corpus.sent(rows.find({ ...find, tests: [], search, maxBytes: 1000 }));
    if (type.scope.size > 0) corpus.sent(oneAndMany(type.key).map((keys) => rows.scopes(type, scope, keys)));
  }
  corpus.sent(rows.changedKey(type));
  for (const columns of [type.key, ...type.unique]) {
    corpus.sent(
      oneAndMany(columns).flatMap((tuples) => [rows.lookup(type, columns, tuples), rows.compare(columns, tuples)]),
    );
  }
  for (const column of type.columns.filter((each) => each.writable)) {
    corpus.sent([rows.trial(column, ['1']), rows.trial(column, ['1', '2']), rows.convert(column, '1')]);
  }
}

export function rowStatements(corpus) {
  for (const dialect of dialects(corpus)) {
    for (const type of allTypes(model)) {
      for (const below of subtree(type)) selects(corpus, dialect, below, pathTo(type));
      for (const inOrder of [false, true]) writes(corpus, dialect, type, inOrder);
      constraints(corpus, dialect, type);
      reads(corpus, dialect, type);
    }
  }
}

/** The type `json` came with SQL Server 2025, so a model of 2016 cannot bind it. */
export function nativeJson(corpus) {
  const { sql } = describeType('doc', { name: 'json', maxLength: -1, precision: 0, scale: 0, collation: null });
  corpus.printed(`SELECT ${[sql.read('doc'), sql.write('@text'), ...sql.trial('@text')].join(', ')}`, {
    onlyParsed: true,
  });
}

/** Sends each builder twice in one request, where their variables and parameters must not clash. */
export function sharedRequests(corpus) {
  const [{ rows, control, lease }] = dialects(corpus);
  const lines = model.get('orders').children[0];
  const path = pathTo(lines.link.parent);
  const statements = [
    ...control.announce([path], 'exclusive'),
    control.lockNames(['a'], 'shared'),
    control.tryNames(['a'], 'shared'),
    control.setContext(Object.entries({ 'app.user': 'user', TenantId: '' })),
    rows.select(lines, path, { hold: 'exclusive', wait: true, scope: [], limit: 10 }),
    rows.convert(lines.columns[1], '1'),
    ...rows.insert(lines, [lines.columns[1]], [['1'], ['2']], lines.key),
    ...rows.update(lines, [lines.columns[1]], [['1', '2']]),
    ...rows.delete(lines, [['1']]),
    lease.installed,
  ];
  corpus.sent([...statements, ...statements]);
}

export function controlStatements(corpus) {
  const paths = allTypes(model).map(pathTo);
  for (const { control } of dialects(corpus)) {
    const constants = [...Object.values(control), ...Object.values(control.hooks)].flat().filter((each) => each.text);
    corpus.sent([...constants, ...control.begin('read'), ...control.begin('write')]);
    corpus.sent([...control.writeAs('lock', true), ...control.writeAs('', false), ...control.unlockNames(['a', 'b'])]);
    for (const mode of ['exclusive', 'shared']) {
      corpus.sent([control.lockNames(['a', 'b'], mode), ...control.announce(paths, mode)]);
    }
  }
}
