/** Line breaks that JSON leaves as they are, and marks that would hide or reorder text in an editor. */
const INVISIBLE = /[\p{Zl}\p{Zp}\p{Cc}\p{Bidi_Control}]/gu;

const escaped = (char: string): string => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`;

export function literal(text: string): string {
  return JSON.stringify(text).replace(INVISIBLE, escaped);
}

/** A member of an object type, under any name. */
export function member(name: string, type: string, options: { optional?: boolean; note?: string } = {}): string {
  const { optional, note } = options;
  const comment = note ? `/** ${note.replace(INVISIBLE, ' ').replaceAll('*/', '* /')} */\n` : '';
  const key = /^[A-Za-z_]\w*$/.test(name) ? name : literal(name);
  // Every object inherits `constructor` and its like, so leaving such a column out gives it that value.
  const inherited = optional && name !== '__proto__' && name in Object.prototype;
  return `${comment}${key}${optional ? '?' : ''}: ${type}${inherited ? ` | typeof Object.prototype.${name}` : ''};`;
}

interface Names {
  data: string;
  change: string;
  create: string;
}

/** Gives each place in a model identifiers of its own: `InvoicesPositions` for `invoices/positions`. */
export class TypeNames {
  private readonly byId = new Map<string, Names>();
  private readonly taken: Set<string>;

  constructor(reserved: string[]) {
    this.taken = new Set(reserved);
  }

  of(id: string): Names {
    const names = this.byId.get(id) ?? this.choose(id);
    this.byId.set(id, names);
    return names;
  }

  private choose(id: string): Names {
    const words = id.split(/[_\P{ID_Continue}]+/u).map((word) => word.replace(/^./u, (first) => first.toUpperCase()));
    const base = words.join('').replace(/^(?!\p{ID_Start})/u, '_');
    for (let count = 1; ; count++) {
      const data = count === 1 ? base : `${base}_${count}`;
      const names = { data, change: `${data}Change`, create: `New${data}` };
      if (Object.values(names).some((name) => this.taken.has(name))) continue;
      for (const name of Object.values(names)) this.taken.add(name);
      return names;
    }
  }
}
