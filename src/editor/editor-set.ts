import { rootOf, typeOf } from '../api/path-text.js';
import { clock, pause } from '../client/clock.js';
import { type EntityDescription, type Identity, LockClient } from '../client/index.js';
import { Listeners } from '../client/listeners.js';
import type { EditorState } from './editor-state.js';
import { EditorStore, type StoreContext } from './editor-store.js';
import type { Editors, EditorsOptions } from './editors.js';
import { HeldLockStore } from './held-lock-store.js';
import { KeptEdits } from './kept-edits.js';
import { inBrowser, isHidden, onPage, onVisibilityChange } from './page.js';
import { claimTab, isOpen } from './tabs/claim-tab.js';
import { EventFeed } from './tabs/event-feed.js';
import { browserArea, ScopedStorage, tabArea } from './tabs/storage.js';
import { tabLocks } from './tabs/tab-locks.js';
import { TabSession } from './tabs/tab-session.js';

const IDLE_MS = 15 * 60_000;
/** A tab is not told when another is closed, so it looks for abandoned drafts this often. */
const LOOK_FOR_OFFERS_MS = 3000;
/** The page after a reload has this long to ask for a held lock. It may be another page, which does not want it. */
const RECLAIM_MS = 5000;

/** The model, the user, and what the editors of a page share. */
export class EditorSet implements Editors {
  readonly context: StoreContext;
  readonly closed: AbortSignal;
  private readonly byPath = new Map<string, EditorStore>();
  private readonly heldLocks = new Map<string, HeldLockStore>();
  /** The held locks from before a reload that the page has not asked for yet. */
  private readonly unclaimed = new Set<HeldLockStore>();
  private readonly keptLocks: ScopedStorage;
  /** To the user's other tabs. Its one message says that the user has signed out. */
  private readonly channel: BroadcastChannel | undefined;
  private signingOut: Promise<boolean> | undefined;
  private readonly listeners = new Listeners();
  private snapshot: EditorState[] = [];
  private outdated = true;

  private constructor(
    readonly identity: Identity,
    readonly types: ReadonlyMap<string, EntityDescription>,
    private readonly closing: AbortController,
    own: ScopedStorage,
    shared: Omit<StoreContext, 'closed' | 'changed' | 'holdsAny' | 'of'>,
  ) {
    const closed = (this.closed = closing.signal);
    const holdsAny = (): boolean => [...this.stores, ...this.heldLocks.values()].some(({ locking }) => locking.lock);
    this.context = { ...shared, closed, holdsAny, changed: () => this.changed(), of: (path) => this.of(path) };
    this.keptLocks = own.under('held:');
    this.channel = inBrowser ? new BroadcastChannel(own.prefix) : undefined;
    this.channel?.addEventListener('message', () => void this.signOutHere());
    closed.addEventListener('abort', () => this.channel?.close());
    onPage('pagehide', () => this.leave(), closed);
    onPage('pageshow', ({ persisted }) => persisted && shared.session.stay(), closed);
    onVisibilityChange(() => this.flush(), closed);
    onPage('storage', (event) => void this.byPath.get(shared.kept.takenBy(event) ?? '')?.giveUp(), closed);
  }

  static async open({ user: name, idleMs = IDLE_MS, storage, ...options }: EditorsOptions): Promise<EditorSet> {
    if (typeof idleMs !== 'number' || !(idleMs > 0)) throw new RangeError('idleMs must be above 0, or Infinity.');
    const client = new LockClient(options);
    const [identity, model] = await Promise.all([client.identity(), client.describe()]);
    const user = identity.user ?? name;
    if (!user) throw new RangeError('The credentials name no user, so openEditors needs `user`.');
    const service = new URL(options.url.replace(/\/?$/, '/'), inBrowser ? document.baseURI : undefined).href;
    // Two tenants may have users of the same name.
    const owner = JSON.stringify([service, identity.scopeId, user]);
    const audience = JSON.stringify([service, identity.scopeId, identity.user, identity.types]);

    const closing = new AbortController();
    const tabs = tabLocks(closing.signal);
    const own = new ScopedStorage(tabArea, `entity-lock-tab:${owner}`);
    const edits = new ScopedStorage(storage === undefined ? browserArea : () => storage, 'entity-lock-edit:');
    const kept = new KeptEdits(edits, owner, await claimTab(tabs, own, closing.signal));
    const session = new TabSession(client, user, own);
    const feed = new EventFeed(client, tabs, `entity-lock-events:${audience}`, closing.signal);
    const types = new Map(Object.entries(model.entities));
    const set = new EditorSet(identity, types, closing, own, { client, user, session, feed, tabs, kept, idleMs });
    await set.restore().catch((error: unknown) => {
      set.stop();
      session.detach();
      throw error;
    });
    void set.keepOffering();
    return set;
  }

  readonly subscribe = (listener: () => void): (() => void) => this.listeners.add(listener);

  readonly getSnapshot = (): EditorState[] => {
    if (!this.outdated) return this.snapshot;
    const active = this.stores.flatMap((store) => {
      const state = store.getSnapshot();
      const { lock, waiting, hasInput, offer, mode } = state;
      return lock || waiting || hasInput || offer?.hasInput || mode === 'unlocked' || store.lostPlace ? [state] : [];
    });
    if (active.length !== this.snapshot.length || active.some((state, index) => state !== this.snapshot[index])) {
      this.snapshot = active;
    }
    this.outdated = false;
    return this.snapshot;
  };

  of(path: string): EditorStore {
    const type = this.types.get(typeOf(path));
    if (!type) throw new RangeError(`The model has no entity type ${typeOf(path)}, or the user may not see it.`);
    if (path !== rootOf(path)) throw new RangeError(`An editor takes a whole entity: ${rootOf(path)}, not ${path}.`);
    const store = this.byPath.get(path) ?? new EditorStore(path, type, this.context);
    this.byPath.set(path, store);
    return store;
  }

  holdLock(path: string): HeldLockStore {
    const store = this.heldLocks.get(path) ?? new HeldLockStore(path, this.context, this.keptLocks);
    this.heldLocks.set(path, store);
    this.unclaimed.delete(store);
    return store;
  }

  hasEdits(): boolean {
    return this.context.holdsAny() || this.getSnapshot().length > 0 || this.context.kept.all().length > 0;
  }

  async close(): Promise<void> {
    if (this.signingOut) return;
    // Only a reload carries on with a wait.
    for (const store of this.stores) if (store.locking.line) store.leaveLine();
    this.flush();
    this.stop();
    // A session that cannot be closed expires by itself.
    await this.context.session.close().catch(() => undefined);
  }

  async signOut(): Promise<void> {
    await this.signOutEverywhere();
  }

  /** @returns Whether the service has confirmed that the user's locks have ended. */
  signOutEverywhere(): Promise<boolean> {
    return (this.signingOut ??= this.endEverything());
  }

  /** Ends only this tab's part, for when the user has signed out in another tab. */
  signOutHere(): Promise<boolean> {
    return (this.signingOut ??= this.discardAndClose([]));
  }

  private endEverything(): Promise<boolean> {
    const { kept } = this.context;
    // An open tab ends its own session. Nothing else would end the locks of a closed or frozen one.
    const elsewhere = kept.all().flatMap(({ tab, lockId }) => (tab === kept.tab ? [] : (lockId ?? [])));
    if (!this.closed.aborted) this.channel?.postMessage('signed out');
    kept.clear();
    return this.discardAndClose(elsewhere);
  }

  private async discardAndClose(locksElsewhere: string[]): Promise<boolean> {
    const { kept, session } = this.context;
    const held = this.context.holdsAny() || locksElsewhere.length > 0;
    // The listeners of `closed` may sign out too, so `signingOut` must be set before they run.
    await Promise.resolve();
    this.stop();
    for (const store of this.stores) {
      kept.remove(store.path);
      void store.giveUp();
    }
    const ending = session.breakLocks(locksElsewhere, 'Signed out').finally(() => session.close());
    return ending.then(
      () => true,
      () => !held,
    );
  }

  private stop(): void {
    this.closing.abort();
    for (const store of [...this.stores, ...this.heldLocks.values()]) store.stop();
  }

  private leave(): void {
    this.flush();
    if ([...this.heldLocks.values()].some(({ locking }) => locking.lock)) this.context.session.leave();
  }

  private get stores(): EditorStore[] {
    return [...this.byPath.values()];
  }

  private knows(path: string): boolean {
    return this.types.has(typeOf(path)) && path === rootOf(path);
  }

  /** Brings back the drafts, locks and waits from before a reload. */
  private async restore(): Promise<void> {
    const { kept, session } = this.context;
    const edits = kept.all().filter(({ tab, path }) => tab === kept.tab && this.knows(path));
    for (const edit of edits) this.of(edit.path).restore(edit);
    for (const { id, paths } of await session.resume()) {
      const held = this.keptLocks.names().find((path) => this.keptLocks.get(path) === id);
      const path = edits.find(({ lockId }) => lockId === id)?.path ?? paths[0] ?? '';
      const store = held === undefined ? this.knows(path) && this.of(path) : this.reclaim(held);
      if (!store) continue;
      await store.edit();
      // Carrying on without it would keep alive a lock that no editor knows of.
      const { problem, lock } = store.getSnapshot();
      if (!lock && problem?.code === 'failed') throw problem.cause;
    }
    for (const { path, waiting } of edits) void (waiting ? this.of(path).wait() : this.of(path).confirm());
    await this.findOffers();
  }

  private reclaim(path: string): HeldLockStore {
    const store = this.holdLock(path);
    this.unclaimed.add(store);
    clock.after(RECLAIM_MS, () => this.unclaimed.delete(store) && store.cancel());
    return store;
  }

  private async keepOffering(): Promise<void> {
    const { closed } = this.context;
    while (!closed.aborted) {
      await pause(LOOK_FOR_OFFERS_MS, closed);
      if (!closed.aborted && !isHidden()) await this.findOffers();
    }
  }

  private async findOffers(): Promise<void> {
    const { kept, tabs } = this.context;
    const others = [...new Set(kept.all().map(({ tab }) => tab))].filter((tab) => tab !== kept.tab);
    const open = await Promise.all(others.map((tab) => isOpen(tabs, tab)));
    const closed = others.filter((_tab, index) => !open[index]);
    // Read again, since an offer may have been taken up meanwhile.
    const left =
      closed.length > 0 ? kept.all().filter(({ tab, path }) => closed.includes(tab) && this.knows(path)) : [];
    for (const { path } of left) this.of(path);
    for (const store of this.stores) {
      const edits = left.filter(({ path }) => path === store.path);
      store.setOffer(edits.find(({ hasInput }) => hasInput) ?? edits[0]);
    }
  }

  private flush(): void {
    for (const store of this.stores) store.flush();
  }

  private changed(): void {
    this.outdated = true;
    this.listeners.call();
  }
}
