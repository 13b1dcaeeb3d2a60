import { AgreedLocks } from '../../dist/editor/tabs/agreed-locks.js';
import { stopClientClock } from '../client/client-clock.js';
import { eventually } from '../support/api.js';

stopClientClock().hurry();

const tabs = [];
afterEach(() => tabs.splice(0).forEach(({ closing }) => closing.abort()));

function openTab() {
  const closing = new AbortController();
  const locks = new AgreedLocks(closing.signal);
  return tabs[tabs.push({ closing, locks, take: () => locks.tryHold('name', closing.signal) }) - 1];
}

test('of ten tabs that ask at once, one holds the name, until it closes', async () => {
  const results = await Promise.all(Array.from({ length: 10 }, openTab).map((tab) => tab.take()));
  const holders = () => tabs.filter((_tab, index) => results[index]?.aborted === false);
  await eventually(() => holders().length === 1);
  const other = openTab();
  expect([await other.locks.isHeld('name'), await other.take()]).toEqual([true, undefined]);
  holders()[0].closing.abort();
  expect(await other.locks.isHeld('name')).toBe(false);
  expect(await other.take()).toBeDefined();
});

test('if a holder answers too late, one of the two yields', async () => {
  const busy = openTab();
  const first = await busy.take();
  const other = openTab();
  const { channel } = busy.locks;
  const [hear, missed] = [channel.onmessage, []];
  channel.onmessage = (message) => missed.push(message);
  const second = await other.take();
  channel.onmessage = hear;
  missed.forEach(hear);
  await eventually(() => first.aborted || second.aborted);
  expect(first.aborted).not.toBe(second.aborted);
});
