import { decide } from '../../dist/locking/grant/claim.js';

const claim = (id, paths, mode = 'exclusive', sessionId = id) => ({ id, sessionId, mode, paths: [paths].flat() });
const held = (...parts) => ({ ...claim(...parts), user: parts[0], versions: [], acquiredAt: 0, expiresAt: 1 });
const waiting = (ticket, ...parts) => ({ ...claim(...parts), ticket });
const outcome = (...input) => {
  const { kind, holders } = decide(...input);
  return holders ? holders.map(({ id }) => id) : kind;
};

test.each([
  ['box/1', 'box/1', true],
  ['box/1', 'box/1/item/2', true],
  ['box/1/item/2', 'box/1/item/2/part/3', true],
  ['box/1/item/2', 'box/1/item/20', false],
  ['box/1', 'box/10', false],
  ['box/1', 'boxes/1', false],
])('%s and %s overlap: %s. Overlapping claims conflict unless both are shared', (one, other, overlap) => {
  for (const [heldPath, askedPath] of [
    [one, other],
    [other, one],
  ])
    for (const heldMode of ['shared', 'exclusive'])
      for (const askedMode of ['shared', 'exclusive']) {
        const conflict = overlap && [heldMode, askedMode].includes('exclusive');
        const locks = [held('a', heldPath, heldMode)];
        expect(outcome(claim('b', askedPath, askedMode), locks, [])).toEqual(conflict ? ['a'] : 'free');
      }
});

test('one held path blocks the whole request, and every holder in the way is named', () => {
  const locks = [held('a', 'box/1/item/1'), held('b', 'box/2', 'shared'), held('c', 'box/3')];
  expect(outcome(claim('d', ['box/1', 'box/2', 'box/4']), locks, [])).toEqual(['a', 'b']);
});

test('a session gets its own lock again in any order of paths, past all waiters', () => {
  const own = held('a', ['box/1', 'box/2']);
  const again = claim('again', ['box/2', 'box/1'], 'exclusive', 'a');
  expect(decide(again, [own], [waiting(1, 'b', 'box/1')])).toEqual({ kind: 'same', lock: own });
});

test.each([
  ['a part', 'box/1/item/1', 'shared'],
  ['more', ['box/1', 'box/2'], 'shared'],
  ['another mode', 'box/1', 'exclusive'],
])('a session that asks for %s of what it holds is refused', (_what, paths, mode) => {
  expect(() => decide(claim('next', paths, mode, 'a'), [held('a', 'box/1', 'shared')], [])).toThrow('already holds');
});

test('a request never passes an earlier waiter that it conflicts with, and is told whom that one waits for', () => {
  const locks = [held('reader', 'box/1', 'shared')];
  const line = [waiting(1, 'writer', ['box/1', 'box/2']), waiting(2, 'late', 'box/2')];
  expect(outcome(claim('new', 'box/1', 'shared'), locks, line)).toEqual(['reader']);
  expect(outcome(claim('late', 'box/2'), [], line)).toEqual([]);
  expect(outcome(claim('writer', ['box/1', 'box/2']), [], line)).toBe('free');
  expect(outcome(claim('new', 'box/3'), locks, line)).toBe('free');
});

test("waiting readers do not hold up a reader, nor a session's own waiter its next request", () => {
  expect(outcome(claim('b', 'box/1', 'shared'), [], [waiting(1, 'a', 'box/1', 'shared')])).toBe('free');
  expect(outcome(claim('twice', 'box/1', 'exclusive', 'a'), [], [waiting(1, 'a', 'box/1')])).toBe('free');
});
