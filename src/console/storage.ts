import { browserArea, ScopedStorage, tabArea } from '../editor/tabs/storage.js';

/** It has the page's path, so that two services on one origin do not share a sign-in. */
const PREFIX = `entity-lock:${location.pathname}:`;

export const tabStorage = new ScopedStorage(tabArea, PREFIX);
export const browserStorage = new ScopedStorage(browserArea, PREFIX);
