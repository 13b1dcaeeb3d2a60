import { openEditors } from 'entity-lock/editor';
import { eventually } from '../support/api.js';

/** Stands in for a browser's `localStorage`. */
export function memoryStorage() {
  const items = new Map();
  return {
    items,
    get length() {
      return items.size;
    },
    key: (index) => [...items.keys()][index] ?? null,
    getItem: (key) => items.get(key) ?? null,
    setItem: (key, value) => void items.set(key, value),
    removeItem: (key) => void items.delete(key),
  };
}

export const reaches = (editor, test) => eventually(() => test(editor.getSnapshot()) && editor.getSnapshot());

const isWrite = (url, { method }) => method === 'POST' && /\/save$|\/entities\//.test(url);

/**
 * A tab's network. `fault` is `down`, `writes` (they never arrive) or `replies` (a write arrives, but its reply is
 * lost, and the network is down from then on). `url` is where requests go, if the service has moved.
 * @param present Gives the address to which it has moved, for all tabs.
 */
export function network(url, present) {
  const open = new Set();
  const net = {
    url,
    fault: undefined,
    /** How many it has opened. */
    sessions: 0,
    /** Of the last request for a lock. */
    waitMs: undefined,
    /** Fails the requests that are under way, and all later ones. */
    cut() {
      net.fault = 'down';
      for (const controller of open) controller.abort(new TypeError('cut'));
    },
    async fetch(address, request) {
      const write = isWrite(address, request);
      if (address.endsWith('/v1/locks') && request.body) net.waitMs = JSON.parse(request.body).waitMs;
      if (net.fault === 'down' || (net.fault === 'writes' && write)) throw new TypeError('down');
      const controller = new AbortController();
      const signal = AbortSignal.any([controller.signal, request.signal]);
      open.add(controller);
      const reply = await fetch(address.replace(url, present?.() ?? net.url), { ...request, signal }).finally(() =>
        open.delete(controller),
      );
      if (address.endsWith('/v1/sessions'))
        await reply
          .clone()
          .text()
          .then(() => net.sessions++);
      if (net.fault !== 'replies' || !write) return reply;
      net.fault = 'down';
      throw new TypeError('lost');
    },
  };
  return net;
}

/** Opens editors as a tab does, and closes them after each test. */
export function useTabs(api, present) {
  const opened = [];
  afterEach(() => Promise.all(opened.splice(0).map((editors) => editors.close())));
  return async function open(path, { url = api.url, ...options } = {}) {
    const net = network(url, present);
    const editors = await openEditors({ url, user: 'Accounts', fetch: net.fetch, ...options });
    opened.push(editors);
    const editor = editors.of(path);
    editor.subscribe(() => {});
    /** A closed tab does not end its session. */
    const closeTab = () => (net.cut(), editors.close());
    return { editors, editor, net, closeTab, state: editor.getSnapshot, root: () => editor.getSnapshot().root };
  };
}
