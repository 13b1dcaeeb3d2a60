import { setImmediate as nextTurn } from 'node:timers/promises';
import { systemClock } from '../../dist/support/clock.js';
import { WaitingRoom } from '../../dist/locking/grant/waiting-room.js';

const FOR_EVER = 2 ** 30;
let room, waiters;
beforeEach(() => ([room, waiters] = [new WaitingRoom(systemClock), []]));

function join(id, paths, mode = 'exclusive', sessionId = id) {
  waiters.push(room.join({ id, sessionId, mode, paths: [paths].flat() }));
  room.settle(waiters.at(-1));
  return waiters.at(-1);
}

/** Who is woken by `action`, or was before. Everyone is asleep afterwards. */
async function wokenBy(action = () => {}) {
  const woken = [];
  const sleeps = waiters.map((waiter) => waiter.sleep(FOR_EVER).then(() => woken.push(waiter.id)));
  action();
  await nextTurn();
  const early = woken.toSorted();
  for (const waiter of waiters) if (!early.includes(waiter.id)) waiter.wake();
  await Promise.all(sleeps);
  return early;
}

test('whoever joins at the head tries again at once, since the lock may have ended meanwhile', async () => {
  const tickets = [join('a', 'box/1'), join('b', 'box/1'), join('c', 'box/2')].map(({ ticket }) => ticket);
  expect([tickets, await wokenBy(), await wokenBy()]).toEqual([[1, 2, 3], ['a', 'c'], []]);
});

test('a release wakes those on its root whom no earlier waiter holds up', async () => {
  join('a', 'box/1', 'shared');
  join('b', 'box/1/item/1', 'shared');
  join('c', 'box/1');
  join('d', 'box/1', 'shared');
  join('e', 'box/2');
  await wokenBy();
  expect(await wokenBy(() => room.wakeFirst(['box/1/item/9']))).toEqual(['a', 'b']);
  expect(await wokenBy(() => room.wakeAllFirst())).toEqual(['a', 'b', 'e']);
  expect(await wokenBy(() => room.wakeEveryone())).toHaveLength(5);
});

test('of those who ask for the same, the first tries for all', async () => {
  const [first] = ['a', 'b', 'c'].map((id) => join(id, 'box/1', 'shared'));
  await wokenBy();
  expect(await wokenBy(() => room.wakeAllFirst())).toEqual(['a']);
  room.leave(first);
  expect(await wokenBy(() => room.wakeFirst(first.paths))).toEqual(['b']);
});

test('one who has no ticket from the shared line yet does not keep the head from being woken', async () => {
  const claim = (id) => ({ id, sessionId: id, mode: 'exclusive', paths: ['box/1'] });
  waiters.push(room.join(claim('a')));
  room.settle(waiters[0], 5000);
  waiters.push(room.join(claim('b')));
  await wokenBy();
  expect(await wokenBy(() => room.wakeFirst(['box/1']))).toEqual(['a']);
});

test('one who leaves is gone from every root, and the next moves up', async () => {
  const first = join('a', ['box/1', 'box/2']);
  join('b', 'box/2');
  await wokenBy();
  expect(room.near(['box/1', 'box/2']).map(({ id }) => id)).toEqual(['a', 'b']);
  room.leave(first);
  expect([room.size, room.has(first), room.near(['box/1'])]).toEqual([1, false, []]);
  expect(await wokenBy(() => room.wakeFirst(first.paths))).toEqual(['b']);
});

test("all of a session's requests can be woken, wherever they stand", async () => {
  join('a', 'box/1');
  join('b', 'box/1', 'exclusive', 'session');
  join('c', 'box/2', 'exclusive', 'session');
  await wokenBy();
  expect(await wokenBy(() => room.wakeSession('session'))).toEqual(['b', 'c']);
});

test('a wake that comes during a try is kept, once; without one the sleep runs out', async () => {
  join('a', 'box/1');
  const second = join('b', 'box/1');
  await wokenBy();
  second.wake();
  second.wake();
  expect([await wokenBy(), await wokenBy()]).toEqual([['b'], []]);
  await expect(second.sleep(1)).resolves.toBeUndefined();
});
