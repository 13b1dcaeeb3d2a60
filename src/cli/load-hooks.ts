import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { clauseOf, SetupError } from '../api/setup-error.js';
import type { LockServiceOptions } from '../service/create-lock-service.js';

type HookOptions = Pick<LockServiceOptions, 'beforeSave' | 'beforeLock'>;

/** A CommonJS module has its exports under `default`. */
type HooksModule = HookOptions & { default?: HookOptions };

const areHooks = (hooks: unknown): boolean =>
  typeof hooks === 'object' && hooks !== null && Object.values(hooks).every((hook) => typeof hook === 'function');

/** The `beforeSave` and `beforeLock` that a module exports: hooks by root type name. */
export async function loadHooks(file: string): Promise<HookOptions> {
  const loaded = (await import(pathToFileURL(resolve(file)).href).catch((error: unknown) => {
    throw new SetupError(`Cannot load the hooks in ${file}: ${clauseOf(error)}.`);
  })) as HooksModule;
  const beforeSave = loaded.beforeSave ?? loaded.default?.beforeSave;
  const beforeLock = loaded.beforeLock ?? loaded.default?.beforeLock;
  const given = [beforeSave, beforeLock].filter((hooks) => hooks !== undefined);
  if (given.length > 0 && given.every(areHooks)) return { ...(beforeSave && { beforeSave }), beforeLock };
  throw new SetupError(
    `${file} must export "beforeSave" or "beforeLock": an object with a function for each root type that has a hook.`,
  );
}
