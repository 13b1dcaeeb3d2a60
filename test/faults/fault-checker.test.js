import { check } from './checker/check.js';
import { MIB } from './checker/memory.js';
import { gapsIn } from './coverage.js';
import { emptyHistory } from './history.js';
import { faultKinds, planFaults } from './injectors/schedule.js';
import { Random } from './random.js';

const ORDER = 'orders/1';
const LINE = 'orders/1/lines/1';
const SIBLING = 'orders/1/lines/12';
const FIRST = { [ORDER]: 'op#0', [LINE]: 'op#0', [SIBLING]: 'op#0' };
const SECOND = { ...FIRST, [ORDER]: 'op#1', [LINE]: 'op#1' };

/** Each of `transactions` is the rows that one commit wrote, null for a delete. */
function committed(...transactions) {
  const all = [FIRST, ...transactions];
  return {
    journal: all.flatMap((rows, tx) => Object.entries(rows).map(([path, op]) => ({ tx, path, op }))),
    finalRows: Object.fromEntries(Object.entries(Object.assign({}, ...all)).filter(([, op]) => op !== null)),
  };
}

function write(op, path, rows, intent, more) {
  return { op, via: 'lock', base: [{ path, rows }], intent, outcome: 'saved', sentAt: 10, repliedAt: 11, ...more };
}

function grant(id, path, [sentAt, repliedAt, provenAt], fence, mode = 'exclusive') {
  return { id, paths: [path], mode, fence, sentAt, repliedAt, provenAt };
}

const INTENT = { [ORDER]: 'op#1', [LINE]: 'op#1' };
const save = (more) => write('op#1', ORDER, FIRST, INTENT, more);
const oneSave = (more) => ({ writes: [save(more)], ...committed(INTENT) });

const DELETING = { [ORDER]: 'op#1', [SIBLING]: null };
const oneDelete = { writes: [write('op#1', ORDER, FIRST, DELETING)], ...committed(DELETING) };

const INSERTING = { [ORDER]: 'op#1', 'orders/1/lines/3': 'op#1' };
const oneInsert = { writes: [write('op#1', ORDER, FIRST, INSERTING)], ...committed(INSERTING) };

function lineSaveAfter(first, seen, fences = []) {
  const intent = { [LINE]: 'op#2' };
  return {
    writes: [{ ...first, fence: fences[0] }, write('op#2', LINE, { [LINE]: seen }, intent, { fence: fences[1] })],
    ...committed(first.intent, intent),
  };
}

const RECEIPT = { 'receipts/op#1': 'op#1' };
const create = (attempts, more) => ({
  op: 'op#1',
  via: 'create',
  base: [],
  intent: RECEIPT,
  outcome: 'saved',
  attempts,
  lastAnswer: attempts.at(-1),
  ...more,
});

const guarded = (path, guardedUntil) => ({ grants: [{ ...grant('a', path, [0, 1, 0], 1), guardedUntil }] });

const twoFinishes = lineSaveAfter(save(), 'op#1');
for (const each of twoFinishes.writes) Object.assign(each, { lockId: 'a', finishes: true });

const read = (rows) => ({ reads: [{ path: ORDER, rows }] });
const grants = (...all) => ({ grants: all });
const memory = (sample) => ({
  memory: Array.from({ length: 16 }, (_, n) => ({ life: 'A', heap: 0, rss: 0, ...sample(n) })),
});

function brokenRules(parts) {
  const results = check({ ...emptyHistory(), ...committed(), ...parts }, 'lease');
  return Object.keys(results).filter((rule) => results[rule].length > 0);
}

const BAD = {
  'no-save-lost': {
    'an acknowledged save that never committed': { writes: [save()] },
    'a committed save that the tables do not show': { ...oneSave(), finalRows: FIRST },
  },
  'no-save-half-applied': {
    'a missing row': { writes: [save()], ...committed({ [ORDER]: 'op#1' }) },
    'a missing delete': { ...oneDelete, ...committed({ [ORDER]: 'op#1' }) },
    'two transactions': { writes: [save()], ...committed({ [ORDER]: 'op#1' }, { [LINE]: 'op#1' }) },
    'half of a save in doubt': { writes: [save({ outcome: 'outcome-unknown' })], ...committed({ [LINE]: 'op#1' }) },
    'a delete that nobody asked for': committed({ [LINE]: null }),
  },
  'no-refused-save-committed': {
    'a commit reported as a failure': oneSave({ outcome: 'database-unavailable' }),
  },
  'resent-write-stored-once': {
    'a create stored twice': { writes: [create(['no-reply', 'saved'])], ...committed(RECEIPT, RECEIPT) },
    'a stored write refused when it was sent again': oneSave({
      attempts: ['saved', 'lock-lost'],
      lastAnswer: 'lock-lost',
    }),
  },
  'guard-held': {
    'plain SQL on a held row': { guard: true, ...oneSave({ via: 'sql' }), ...guarded(LINE, 20) },
  },
  'finish-ends-lock': { 'two commits that finished one lock': twoFinishes },
  'no-lock-taken-from-another': {
    'a lock that nobody had the right to break': {
      writes: [save({ outcome: 'lock-lost', lostAs: 'broken', lockId: 'a' })],
    },
  },
  'doubt-is-reported': {
    'a guess of success': { ...oneSave(), doubtfulCommits: [{ op: 'op#1' }] },
    'a guess of failure': { writes: [save({ outcome: 'lock-lost' })], doubtfulCommits: [{ op: 'op#1' }] },
    'silence from a running service': { ...oneSave({ outcome: 'no-reply' }), doubtfulCommits: [{ op: 'op#1' }] },
  },
  'no-save-from-stale-version': {
    'a child saved over its parent’s save': lineSaveAfter(save(), 'op#0'),
    'a parent saved past a change to a child that it leaves alone': {
      writes: [write('op#2', SIBLING, { [SIBLING]: 'op#0' }, { [SIBLING]: 'op#2' }), save()],
      ...committed({ [SIBLING]: 'op#2' }, INTENT),
    },
    'a parent saved past a new child': {
      writes: [write('op#2', ORDER, FIRST, { 'orders/1/lines/3': 'op#2' }), save()],
      ...committed({ 'orders/1/lines/3': 'op#2' }, INTENT),
    },
  },
  'no-read-torn': {
    'a new parent with an old child': { ...oneSave(), ...read({ ...FIRST, [ORDER]: 'op#1' }) },
    'an old parent with a new child': { ...oneSave(), ...read({ ...FIRST, [LINE]: 'op#1' }) },
    'a deleted row beside its delete': { ...oneDelete, ...read({ ...FIRST, [ORDER]: 'op#1' }) },
    'a delete without the rest of its save': { ...oneDelete, ...read({ [ORDER]: 'op#0', [LINE]: 'op#0' }) },
    'a save without its insert': { ...oneInsert, ...read({ ...FIRST, [ORDER]: 'op#1' }) },
    'data that never committed': read(SECOND),
  },
  'no-conflicting-holders': {
    'a child granted under a held parent': grants(grant('a', ORDER, [0, 1, 9], 1), grant('b', LINE, [2, 3, 2], 2)),
    'exclusive beside shared': grants(grant('a', LINE, [0, 1, 9], 1, 'shared'), grant('b', LINE, [0, 3, 5], 2)),
    'an If-Match write to a held entity': {
      ...oneSave({ via: 'if-match' }),
      ...grants(grant('a', LINE, [0, 1, 20], 1)),
    },
  },
  'no-save-under-broken-lock': {
    'a save sent after the break': { ...oneSave({ lockId: 'a' }), breaks: [{ lockId: 'a', repliedAt: 5 }] },
  },
  'refusal-keeps-lock': {
    'another refusal': {
      refusedSaves: [{ fault: 'hook-stalled', expected: 'internal', refusal: 'lock-lost', next: 'saved' }],
    },
    'a lock that went with it': {
      refusedSaves: [{ fault: 'hook-stalled', expected: 'internal', refusal: 'internal', next: 'lock-lost' }],
    },
  },
  'fences-grow': {
    'a lower fence later': grants(grant('a', ORDER, [0, 1, 0], 7), grant('b', LINE, [2, 3, 2], 6)),
    'one fence twice': grants(grant('a', ORDER, [0, 1, 0], 7), grant('b', ORDER, [2, 3, 2], 7)),
    'no fence': grants(grant('a', ORDER, [0, 1, 0], undefined)),
    'a write with a lower fence than the row’s last': lineSaveAfter(save(), 'op#1', [7, 6]),
  },
  'service-recovers': { 'an instance that stays down': { faults: [{ kind: 'database-crashed', recovered: false }] } },
  'readiness-is-true': {
    'ready without a database': { outageProbes: [{ readyz: 200, healthz: 200 }] },
    'not alive without a database': { outageProbes: [{ readyz: 503, healthz: 503 }] },
  },
  'nothing-left': { 'a waiter': { leftovers: { waiters: 1 } }, 'a count that failed': { leftovers: { waiters: NaN } } },
  'memory-is-flat': {
    'a growing heap': memory((n) => ({ heap: n * 2 * MIB })),
    'a growing resident size': memory((n) => ({ rss: n * 10 * MIB })),
  },
  'no-surprise': { 'an internal error': { surprises: ['answered 500'] } },
};

const GOOD = {
  'a save with reads before and after': { ...oneSave(), reads: [FIRST, SECOND].flatMap((rows) => read(rows).reads) },
  'a read after a delete': { ...oneDelete, ...read({ [ORDER]: 'op#1', [LINE]: 'op#0' }) },
  'a child saved from what its parent’s save left': lineSaveAfter(save(), 'op#1', [6, 7]),
  'siblings saved side by side': lineSaveAfter(
    write('op#1', SIBLING, { [SIBLING]: 'op#0' }, { [SIBLING]: 'op#1' }),
    'op#0',
    [7, 6],
  ),
  'a save in doubt that committed': { ...oneSave({ outcome: 'outcome-unknown' }), doubtfulCommits: [{ op: 'op#1' }] },
  'a save in doubt that did not': { writes: [save({ outcome: 'no-reply' })] },
  'a replayed create': { writes: [create(['saved', 'saved'], { replayed: true })], ...committed(RECEIPT) },
  'a doubt that the service settled by the key': {
    ...oneSave({ keyStore: 'database' }),
    doubtfulCommits: [{ op: 'op#1' }],
  },
  'plain SQL on a held row, without the guard': { ...oneSave({ via: 'sql' }), ...guarded(LINE, 20) },
  'plain SQL beside a held row': { guard: true, ...oneSave({ via: 'sql' }), ...guarded(SIBLING, 20) },
  'plain SQL that may have outlasted the lock': { guard: true, ...oneSave({ via: 'sql' }), ...guarded(LINE, 10.5) },
  'a lock that its own user took over': {
    writes: [save({ outcome: 'lock-lost', lostAs: 'broken', lockId: 'a' })],
    rightfullyBroken: ['a'],
  },
  'siblings held at once': grants(grant('a', LINE, [0, 1, 9], 1), grant('b', SIBLING, [2, 3, 9], 2)),
  'shared locks held at once': grants(
    grant('a', LINE, [0, 1, 9], 1, 'shared'),
    grant('b', LINE, [2, 3, 9], 2, 'shared'),
  ),
  'a waiter granted after the holder': grants(grant('a', ORDER, [0, 1, 5], 1), grant('b', ORDER, [2, 6, 9], 2)),
  'a save that races a break': { ...oneSave({ lockId: 'a' }), breaks: [{ lockId: 'a', repliedAt: 12 }] },
  'memory that grows only while warming up': memory((n) => ({ heap: Math.min(n, 4) * 10 * MIB })),
};

describe.each(Object.entries(BAD))('%s', (rule, histories) => {
  test.each(Object.entries(histories))('alone objects to %s', (_name, parts) => {
    expect(brokenRules(parts)).toEqual([rule]);
  });
});

test.each(Object.entries(GOOD))('no rule objects to %s', (_name, parts) => {
  expect(brokenRules(parts)).toEqual([]);
});

test('every rule has a bad history here', () => {
  expect(Object.keys(BAD).sort()).toEqual(Object.keys(check(emptyHistory(), 'lease')).sort());
});

test('a run that did nothing does not pass', () => {
  expect(gapsIn(emptyHistory(), { saves: 10, faults: 2 })).toEqual(
    expect.arrayContaining(['the run lacks 10 saves', 'the run lacks 2 faults', 'the run lacks a delete']),
  );
});

describe.each([
  { strategy: 'transaction', services: ['A'] },
  { strategy: 'lease', services: ['A', 'B', 'C'] },
])('the plan for $strategy', (rig) => {
  const plan = (count, seed) => planFaults(count, rig, new Random(seed, 'plan'));

  test('follows from the seed', () => {
    expect(plan(100, 1)).toEqual(plan(100, 1));
    expect(plan(100, 1)).not.toEqual(plan(100, 2));
  });

  test('has every kind once in a short run', () => {
    const kinds = faultKinds(rig.strategy);
    expect(
      plan(kinds.length, 1)
        .map(({ kind }) => kind)
        .sort(),
    ).toEqual(kinds.sort());
  });

  test('lets one process live through most of a long run', () => {
    const ends = ({ kind, service }) => service === 'A' && /service-(killed|stopped)/.test(kind);
    expect(plan(100, 1).slice(30).filter(ends)).toEqual([]);
  });
});
