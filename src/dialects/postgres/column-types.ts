import type { CatalogueColumn } from '../../model/catalogue.js';
import { itemAt } from '../../support/lists.js';
import { codecOf, type TypeContext } from './codecs.js';
import { literal, quote } from './quote.js';
import { isOrdered, type PostgresType } from './type-catalogue.js';

const sqlName = ({ schema, name }: PostgresType): string => `${quote(schema)}.${quote(name)}`;

/** In the order of a B-tree's strategy numbers. */
const STRATEGIES = ['<', '<=', '=', '>=', '>'];

/**
 * A bare `=` is looked up along the search path. If the type's own operator is not on it, the server silently falls
 * back to one that it can cast to, and so would compare `citext` as `text`. The names differ too: hstore's `>` is `#>#`.
 */
function comparisons(type: PostgresType): Pick<CatalogueColumn['sql'], 'operand' | 'compare' | 'nullTest'> {
  const spell = (operator: string): string => {
    const own = type.operators?.[STRATEGIES.indexOf(operator)];
    return !own || own.schema === 'pg_catalog' ? operator : `OPERATOR(${quote(own.schema)}.${own.name})`;
  };
  // An enum's operators do not take a domain over it, and those of citext do not take the text at a link's other end.
  const needsCast = type.kind === 'enum' || type.name === 'citext';
  const operand = (value: string): string => (needsCast ? `${value}::${sqlName(type)}` : value);
  return {
    operand,
    compare: (value, operator, other) => `${operand(value)} ${spell(operator)} ${other}`,
    // For a composite, IS NULL and IS NOT NULL ask about its fields.
    nullTest: (value, isNull) =>
      type.kind === 'composite'
        ? `${value} IS ${isNull ? 'NOT ' : ''}DISTINCT FROM NULL`
        : `${value} IS ${isNull ? '' : 'NOT '}NULL`,
  };
}

export function describeType(
  { name, typeName: declared, collate }: { name: string; typeName: string; collate: string },
  type: PostgresType,
  context: TypeContext,
): Pick<CatalogueColumn, 'codec' | 'sql' | 'usableInKey'> {
  const codec = codecOf(type, context);
  const isArray = type.kind === 'array';
  const element = isArray ? itemAt(type.parts, 0) : type;
  const builtIn = element.schema === 'pg_catalog' ? element.name : undefined;
  const brackets = isArray ? '[]' : '';
  // A cast to a type with a length cuts silently. So values are cast without it, and the assignment checks it. An
  // array of a domain over an array has no other name than its own.
  const cast = element.kind === 'array' ? sqlName(type) : sqlName(element) + brackets;
  // Money's own text depends on the locale.
  const via = builtIn === 'money' ? `::numeric${brackets}` : '';
  const utc = builtIn === 'timestamptz' && !isArray;
  const write = (text: string): string => `${text}${via}::${cast}`;
  return {
    codec,
    usableInKey: isOrdered(type) && !isArray && codec.kind !== 'json' && codec.kind !== 'float',
    sql: {
      name: quote(name),
      type: cast,
      collate,
      read: (value) => (utc ? `(${value} AT TIME ZONE 'UTC')` : value + via),
      write,
      constant: (text) => write(literal(text)),
      ...comparisons(type),
      // now() would be the time of the lock, whose transaction may have begun long before the save.
      now: utc ? 'statement_timestamp()' : `(statement_timestamp() AT TIME ZONE 'UTC')`,
      trial: (text) => [`${write(text)}::${declared}`, write(text)],
    },
  };
}
