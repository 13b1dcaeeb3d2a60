import {
  type Column,
  type EntityType,
  foreignKeyOf,
  type Model,
  partBehind,
  subtree,
} from '../../model/entity-type.js';
import { literal, member, TypeNames } from './typescript-text.js';
import type { Codec } from '../../model/values/codec.js';

type Direction = 'read' | 'write';

/** Declarations that the columns' types refer to. Each is printed only if it is used, since an unused one can be an error. */
const PRELUDE = {
  ExactNumber: "import type { ExactNumber } from 'entity-lock/client';",
  Json: "import type { Json } from 'entity-lock/client';",
  SqlArray: [
    '',
    "/** It may have several dimensions. One that does not start at index 1 is PostgreSQL's text. */",
    'export type SqlArray<Element> = SqlElements<Element> | `[${string}`;',
    'export type SqlElements<Element> = (Element | null | SqlElements<Element>)[];',
  ].join('\n'),
};

const NOTHING = '[name: string]: never;';

const indent = (lines: string[]): string[] => lines.flatMap((line) => line.split('\n')).map((line) => `  ${line}`);
const block = (lines: string[]): string => (lines.length === 0 ? '{}' : ['{', ...indent(lines), '}'].join('\n'));

/** Whether the column gets its value from the database, the service or the model, rather than from the user. */
function isFilled(type: EntityType, column: Column): boolean {
  return (
    column.readOnly ||
    !column.writable ||
    column === type.softDelete ||
    type.maintained.has(column) ||
    type.where.has(column) ||
    type.scope.has(column) ||
    foreignKeyOf(type).includes(column) ||
    partBehind(type, column) !== undefined
  );
}

/** Whether a new row may bring a value of its own, and whether it must. */
function inNewRow(type: EntityType, column: Column): 'absent' | 'optional' | 'required' {
  const sharedWithPart = type.key.includes(column) && partBehind(type, column) && column.writable && !column.readOnly;
  // Only a trusted back end gives a scope's columns.
  if (type.scope.has(column) || type.maintained.get(column) === 'uuid' || sharedWithPart) return 'optional';
  if (isFilled(type, column)) return 'absent';
  const pair = type.link?.pairs.find(({ own }) => own === column);
  const fromParent = pair !== undefined && type.link?.parent.key.includes(pair.referenced);
  if (column.hasDefault || type.table.fillsInserts || fromParent) return 'optional';
  return !column.nullable || type.key.includes(column) || pair ? 'required' : 'optional';
}

/** Whether the parent cannot exist without this part, because the columns that point at it are required. */
function isRequiredPart({ link }: EntityType): boolean {
  if (!link?.viaParent || link.parent.table.fillsInserts) return false;
  const { key } = link.parent;
  return link.pairs.some(({ referenced: column }) => !column.nullable && !column.hasDefault && !key.includes(column));
}

/** The key's columns that tell siblings apart. Those that the parent or the model's `where` fills in are left out. */
function ownKey(type: EntityType): Column[] {
  return type.key.filter((column) => !foreignKeyOf(type).includes(column) && !type.where.has(column));
}

function pathPattern(type: EntityType): string {
  const own = type.one ? type.name : `${type.name}/\${string}`;
  return type.link ? `${pathPattern(type.link.parent)}/${own}` : own;
}

class TypePrinter {
  private readonly names = new TypeNames(['Model', 'SqlElements', ...Object.keys(PRELUDE)]);
  private readonly used = new Set<string>();

  print(model: Model): string {
    const roots = [...model.values()];
    const resources = [...model.resources].map(literal).join(' | ') || 'never';
    const declarations = roots.flatMap(subtree).flatMap((type) => this.declare(type));
    return [
      '// Printed by `entity-lock types`. Print it again when the model or its tables change.',
      ...Object.entries(PRELUDE).flatMap(([name, text]) => (this.used.has(name) ? [text] : [])),
      ...declarations.map((declaration) => `\n${declaration}`),
      `\nexport interface Model ${block([`entities: ${this.places(roots)};`, `resources: ${resources};`])}\n`,
    ].join('\n');
  }

  private places(types: EntityType[]): string {
    return block(
      types.map((type) => {
        const { data, change, create } = this.names.of(type.id);
        const fields = { path: `\`${pathPattern(type)}\``, one: type.one, data, change, create };
        const lines = Object.entries(fields).map(([name, text]) => `${name}: ${text};`);
        return member(type.name, block([...lines, `children: ${this.places(type.children)};`]));
      }),
    );
  }

  /** The types are printed as aliases, because an interface could not be passed where `Data` is expected. */
  private declare(type: EntityType): string[] {
    const { data, change, create } = this.names.of(type.id);
    const alias = (name: string, lines: string[]): string =>
      `export type ${name} = ${block(lines.length > 0 ? lines : [NOTHING])};`;
    return [alias(data, this.read(type)), alias(change, this.changed(type)), alias(create, this.created(type))];
  }

  private read(type: EntityType): string[] {
    return [
      ...type.columns.map((column) => member(column.name, this.column(column, 'read'), { note: column.typeName })),
      ...type.children.map((child) =>
        member(child.name, `${this.names.of(child.id).data}${child.one ? ' | null' : '[]'}`),
      ),
    ];
  }

  private changed(type: EntityType): string[] {
    const free = type.columns.filter((column) => !isFilled(type, column) && !type.key.includes(column));
    // A type without members would accept anything, so it gets the key, which may always be sent back.
    const columns = free.length + type.children.length > 0 ? free : type.key;
    return [
      ...columns.map((column) => member(column.name, this.column(column, 'write'), { optional: true })),
      ...type.children.map((child) => member(child.name, this.changedChild(child), { optional: true })),
    ];
  }

  /** An element of a collection names a row by its key, or is a new row. */
  private changedChild(child: EntityType): string {
    const { change, create } = this.names.of(child.id);
    if (child.one) return `${change} | ${create} | null`;
    const key = ownKey(child).map((column) => member(column.name, this.column(column, 'write')));
    return `readonly ((${change} & { ${key.join(' ').slice(0, -1)} }) | ${create})[]`;
  }

  private created(type: EntityType): string[] {
    return [
      ...type.columns.flatMap((column) => {
        const need = inNewRow(type, column);
        if (need === 'absent') return [];
        const text = need === 'required' ? this.value(column.codec, 'write') : this.column(column, 'write');
        return [member(column.name, text, { optional: need === 'optional' })];
      }),
      ...type.children.map((child) => {
        const { create } = this.names.of(child.id);
        if (isRequiredPart(child)) return member(child.name, create);
        return member(child.name, child.one ? `${create} | null` : `readonly ${create}[]`, { optional: true });
      }),
    ];
  }

  private column({ codec, nullable }: Column, direction: Direction): string {
    return this.value(codec, direction) + (nullable && codec.kind !== 'json' ? ' | null' : '');
  }

  private value(codec: Codec, direction: Direction): string {
    switch (codec.kind) {
      case 'integer':
        return 'number';
      case 'bigint':
      case 'decimal':
        return direction === 'read' ? 'string' : `string | number | ${this.use('ExactNumber')}`;
      case 'float':
        return ['number', this.use('ExactNumber'), ...(codec.notFinite ?? []).map(literal)].join(' | ');
      case 'boolean':
        return 'boolean';
      case 'enum':
        return codec.values?.map(literal).join(' | ') || 'never';
      case 'json':
        return this.use('Json');
      case 'array':
        return `${this.use('SqlArray')}<${codec.element ? this.value(codec.element, direction) : this.use('Json')}>`;
      default:
        return 'string';
    }
  }

  private use(name: keyof typeof PRELUDE): string {
    this.used.add(name);
    return name;
  }
}

/** A TypeScript module with the types of each place in the model, and the `Model` that ties them to paths. */
export function printTypes(model: Model): string {
  return new TypePrinter().print(model);
}
