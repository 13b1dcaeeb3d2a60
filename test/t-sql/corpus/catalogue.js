import { describeType } from '../../../dist/dialects/mssql/column-types.js';

// One description of each table gives both its CREATE TABLE and what the product would read in the catalogue. Names
// are quoted here, not by the product, so that a fault in its quoting does not cancel out.

const quote = (name) => `[${name.replaceAll(']', ']]')}]`;
const list = (names) => names.map(quote).join(', ');

const DECLARATION = /^(?<type>\w+)(?:\((?<size>\w+)(?:, (?<scale>\d+))?\))?(?: COLLATE (?<collation>\w+))?(?<rest>.*)$/;

function toColumn([name, declaration]) {
  const { type, size, scale, collation = 'Latin1_General_CI_AS', rest } = DECLARATION.exec(declaration).groups;
  const described = describeType(name, {
    name: type,
    maxLength: size === 'max' ? -1 : Number(size ?? 16) * (/^n(var)?char$/.test(type) ? 2 : 1),
    precision: Number(size ?? 0),
    scale: Number(scale ?? size ?? 0),
    collation: /(char|text)$/.test(type) ? collation : null,
  });
  return {
    ...described,
    name,
    typeCode: declaration,
    nullable: rest === ' NULL',
    hasDefault: /IDENTITY|DEFAULT/.test(rest) || type === 'timestamp',
    writable: described.writable && !rest.includes('IDENTITY'),
  };
}

/**
 * @param columns Each name with its declaration. Only `NULL` makes it nullable.
 * @param key The primary key. Default: the first column.
 * @param references Each is a table, the columns here that hold its key, and the action on a delete.
 */
export function table(path, columns, { key = [Object.keys(columns)[0]], indexes = [], references = [] } = {}) {
  const [schema, name] = path.split('.');
  const sql = `${quote(schema)}.${quote(name)}`;
  const index = (names, primary) => ({
    name: `${primary ? 'PK' : 'IX'} ${name} ${names[0]}`,
    columns: names,
    unique: primary,
    primary,
    partial: false,
    parts: names.map(quote),
    predicate: null,
    nullsEqual: true,
    deferrable: false,
  });
  const all = [...(key.length > 0 ? [index(key, true)] : []), ...indexes.map((names) => index(names, false))];
  const elements = [
    ...Object.entries(columns).map(([column, declaration]) => `${quote(column)} ${declaration}`),
    ...all.filter((each) => each.primary).map((each) => `CONSTRAINT ${quote(each.name)} PRIMARY KEY (${list(key)})`),
  ];
  return {
    id: path,
    schema,
    name,
    unqualified: schema === 'dbo',
    sql,
    columns: Object.entries(columns).map(toColumn),
    indexes: all,
    fillsInserts: false,
    constraints: new Map(),
    heirs: [],
    partitions: [],
    foreignKeys: references.map(([parent, names, onDelete = 'no action']) => ({
      name: `FK ${name} ${names.join(' ')}`,
      tableId: path,
      columns: names,
      referencedTableId: parent.id,
      referencedColumns: parent.indexes[0].columns,
      onDelete,
      onUpdate: 'no action',
      enforced: true,
    })),
    script: [
      `CREATE TABLE ${sql} (${elements.join(', ')});`,
      ...all
        .filter((each) => !each.primary)
        .map((each) => `CREATE INDEX ${quote(each.name)} ON ${sql} (${list(each.columns)});`),
    ].join('\n'),
  };
}

export function catalogueOf(tables) {
  return {
    tables,
    others: [],
    foreignKeys: tables.flatMap((each) => each.foreignKeys),
    describe: async (listed) => listed,
  };
}

export function scriptsOf(tables) {
  const schemas = new Set(tables.map(({ schema }) => schema).filter((schema) => schema !== 'dbo'));
  return [...[...schemas].map((schema) => `CREATE SCHEMA ${quote(schema)}`), ...tables.map(({ script }) => script)];
}
