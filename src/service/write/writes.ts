import type { Requester } from '../../access/requester.js';
import { hasCode } from '../../api/error.js';
import type { Data, EntityState, SaveRequest, SaveResult } from '../../api/types.js';
import { parseType } from '../../model/path.js';
import type { RepeatableWrite, WriteOnce } from '../idempotency/write-once.js';
import type { LiveModel } from '../live-model.js';
import { idOf } from '../locks-by-id.js';
import type { Reader } from '../read/reader.js';
import { parseRequest, schemas } from '../requests.js';
import { findCollection } from './collection.js';
import type { ImplicitWriter } from './implicit-writer.js';
import type { LockedWriter } from './locked-writer.js';
import { admitWrite, type WriteSetting } from './write-admission.js';

/**
 * The five ways to write. Each waits for memory, checks the request and the rights for it, and is stored once if it has
 * an idempotency key.
 */
export class Writes {
  constructor(
    private readonly setting: Omit<WriteSetting, 'model'>,
    private readonly live: LiveModel,
    private readonly reader: Reader,
    private readonly locked: LockedWriter,
    private readonly implicit: ImplicitWriter,
    private readonly once: WriteOnce,
  ) {}

  save(who: Requester, lockId: string, request: SaveRequest): Promise<SaveResult> {
    return this.run(who, (request as Partial<SaveRequest> | undefined)?.changes, () => {
      // A repeat is answered even if its session has ended.
      if (!who.repeat) who.requireSession();
      const checked = parseRequest(schemas.save, request);
      const paths = checked.changes.map(({ path }) => path);
      who.rights.requireWrite(paths);
      return {
        asked: ['save', lockId, checked],
        write: async () => ({ entities: await this.locked.save(who, who.requireSession(), idOf(lockId), checked) }),
        replay: async () => ({ entities: await this.readExisting(who, paths) }),
      };
    });
  }

  create(who: Requester, type: string, data: Data): Promise<EntityState> {
    return this.run(who, [{ path: type, data }], () => {
      who.rights.requireWrite([type]);
      parseRequest(schemas.write, { data });
      return {
        asked: ['create', type, data],
        write: () => this.implicit.create(who, parseType(this.live.model, type), data),
        replay: (created) => this.read(who, String(created)),
      };
    });
  }

  add(who: Requester, parent: string, child: string, data: Data): Promise<EntityState> {
    return this.run(who, [{ path: `${parent}/${child}`, data }], () => {
      who.rights.requireWrite([parent]);
      parseRequest(schemas.add, { child, data });
      return {
        asked: ['add', parent, child, data],
        write: async () => {
          const type = findCollection(this.live.model, parent, child);
          return this.implicit.add(who, await this.reader.resolveOne(who.viewer, parent), type, data);
        },
        replay: (created) => this.read(who, String(created)),
      };
    });
  }

  /** @param data Undefined deletes. */
  change(who: Requester, path: string, data: Data | undefined, versions: string[]): Promise<EntityState | undefined> {
    return this.run(who, [{ path, data }], () => {
      who.rights.requireWrite([path]);
      return {
        asked: ['change', path, data ?? null, versions],
        write: async () => this.implicit.change(who, await this.reader.resolveOne(who.viewer, path), data, versions),
        replay: async () => data && this.read(who, path),
      };
    });
  }

  /** @param changes The request's paths and data as they were sent, from which its need for memory is estimated. */
  private run<Value>(who: Requester, changes: unknown, check: () => RepeatableWrite<Value>): Promise<Value> {
    const { live, setting } = this;
    return admitWrite({ model: live.model, limits: setting.limits, closing: setting.closing }, changes, () => {
      const { asked, write, replay } = check();
      return this.once.run(who, {
        asked,
        write: () => live.use(write),
        replay: (created) => live.use(() => replay(created)),
      });
    });
  }

  private async read(who: Requester, text: string): Promise<EntityState> {
    const { path, version, data } = await this.reader.read(who, text);
    return { path, version, data };
  }

  private async readExisting(who: Requester, paths: string[]): Promise<EntityState[]> {
    const entities: EntityState[] = [];
    for (const path of paths) {
      try {
        entities.push(await this.read(who, path));
      } catch (error) {
        if (!hasCode(error, 'not-found')) throw error;
      }
    }
    return entities;
  }
}
