import { EntityLockError } from '../api/error.js';
import type { EntityType, Model } from './entity-type.js';
import { type Cell, encodeUntyped, Misfit } from './values/codec.js';
import { loosely } from './values/loose.js';

export type Claims = Readonly<Record<string, unknown>>;

/** The names and values of the model's `context`. */
export type Context = readonly (readonly [name: string, value: string])[];

/** SQL Server's limit. It holds for both engines, so that a token works on either. */
const MAX_CONTEXT_VALUE = 4000;

/** A claim's own name may have dots, as a URL has. Otherwise dots reach into objects. */
function claimIn(claims: Claims, name: string): unknown {
  const field = (within: unknown, key: string): unknown =>
    typeof within === 'object' && within !== null && !(key in Object.prototype) ? (within as Claims)[key] : undefined;
  return field(claims, name) ?? name.split('.').reduce(field, claims);
}

/** Undefined for anything but one exact value. A longer number has been rounded by the time that it gets here. */
function textOf(claim: unknown): string | undefined {
  const exact = ['string', 'boolean', 'bigint'].includes(typeof claim) || Number.isSafeInteger(claim);
  return exact ? String(claim) : undefined;
}

function contextValue(claims: Claims, name: string): string {
  const claim = claimIn(claims, name) ?? '';
  const text = typeof claim === 'object' ? JSON.stringify(claim) : textOf(claim);
  if (text !== undefined && text.length <= MAX_CONTEXT_VALUE && !/[\0\p{Surrogate}]/u.test(text)) return text;
  throw new EntityLockError(
    'forbidden',
    `The claim "${name}" cannot be passed to the database unaltered. It must be a whole number, or text of at most ${MAX_CONTEXT_VALUE} characters.`,
  );
}

/** A caller as the model's `scope` and `context` see it. */
export class Viewer {
  readonly context: Context;
  /** Some rows do not exist for it. */
  readonly limited: boolean;
  private scopes: WeakMap<EntityType, string[] | EntityLockError> | undefined;

  /** @param claims Undefined for a trusted back end, which sees every row. */
  constructor(
    private readonly model: Model,
    user: string | null,
    readonly claims: Claims | undefined,
  ) {
    this.limited = claims !== undefined && [...model.values()].some(({ scope }) => scope.size > 0);
    this.context = [...model.context].map(([name, claim]) => [
      name,
      claim === null ? (user ?? '') : contextValue(claims ?? {}, claim),
    ]);
  }

  /** The same for viewers that see the same rows. */
  get scopeKey(): string {
    return JSON.stringify([...this.model.values()].map((root) => this.mayUse(root) && this.scopeOf(root)));
  }

  /** Whether it has the claims that a root type's `scope` needs. */
  mayUse(root: EntityType): boolean {
    return !(this.scopeOrRefusal(root) instanceof EntityLockError);
  }

  /**
   * The encoded values that a root's `scope` columns must have, in their order. Empty if it sees every row.
   * @throws `forbidden` if it lacks a claim.
   */
  scopeOf(root: EntityType): string[] {
    const scope = this.scopeOrRefusal(root);
    if (scope instanceof EntityLockError) throw scope;
    return scope;
  }

  /**
   * Whether it sees a root's row that has these encoded values in its `scope` columns.
   * @returns Undefined if only the database can tell.
   */
  sees(root: EntityType, values: Cell[] | undefined): boolean | undefined {
    if (!this.mayUse(root)) return false;
    const own = this.scopeOf(root);
    if (own.every((value, at) => value === values?.[at])) return true;
    if (values?.length !== own.length) return undefined;
    const differs = [...root.scope.keys()].some(({ codec }, at) => {
      const [mine, other] = [own[at], values[at]];
      if (mine === other) return false;
      return !mine || !other || codec.canonical || loosely(codec, mine) !== loosely(codec, other);
    });
    return differs ? false : undefined;
  }

  private scopeOrRefusal(root: EntityType): string[] | EntityLockError {
    if (!this.claims || root.scope.size === 0) return [];
    this.scopes ??= new WeakMap();
    const known = this.scopes.get(root) ?? encodeScope(root, this.claims);
    this.scopes.set(root, known);
    return known;
  }
}

function encodeScope(root: EntityType, claims: Claims): string[] | EntityLockError {
  const values: string[] = [];
  for (const [{ codec }, name] of root.scope) {
    const text = textOf(claimIn(claims, name));
    const refusal = (why: string): EntityLockError =>
      new EntityLockError('forbidden', `Your credentials do not cover ${root.name}: the claim "${name}" ${why}.`);
    if (!text?.trim()) return refusal('is missing, or is not one value');
    try {
      values.push(encodeUntyped(codec, text));
    } catch (error) {
      if (error instanceof Misfit) return refusal(error.message);
      throw error;
    }
  }
  return values;
}
