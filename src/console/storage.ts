import { browserArea, ScopedStorage, tabArea } from '../editor/tabs/storage.js';

/** Apart from that of a service under another prefix of the same origin. */
const PREFIX = `entity-lock:${location.pathname}:`;

export const tabStorage = new ScopedStorage(tabArea, PREFIX);
export const browserStorage = new ScopedStorage(browserArea, PREFIX);
