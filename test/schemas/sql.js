import { either, engine, types } from '../support/database.js';

const TYPES = {
  int: 'int',
  text: types.text(12),
  uuid: types.uuid,
  flag: either('boolean', 'bit'),
  time: either('timestamp', 'datetime2'),
};

export function literal(value) {
  if (value === null || typeof value === 'number') return String(value);
  return `'${typeof value === 'boolean' ? Number(value) : value}'`;
}

const TENANT = "current_setting('app.tenant', true)";

function createTable({ name, columns, key }, rows, { rowSecurity }) {
  const next = Math.max(0, ...rows.map((row) => row.id)) + 1;
  const definitions = Object.entries(columns).map(([column, { type, nullable, filled, positive, fallback }]) =>
    [
      `${column} ${TYPES[type]}`,
      filled === 'database' && either(`GENERATED ALWAYS AS IDENTITY (START ${next})`, `IDENTITY(${next}, 1)`),
      nullable ? 'NULL' : 'NOT NULL',
      fallback !== undefined && `DEFAULT ${literal(fallback)}`,
      column === 'tenant' && rowSecurity && `DEFAULT ${TENANT}`,
      positive && `CHECK (${column} > 0)`,
    ]
      .filter(Boolean)
      .join(' '),
  );
  return `CREATE TABLE ${name} (${definitions.join(', ')}, PRIMARY KEY (${key}))`;
}

export function insertRows({ name, columns }, rows) {
  if (rows.length === 0) return [];
  const names = Object.keys(columns);
  const values = rows.map((row) => `\n  (${names.map((column) => literal(row[column])).join(', ')})`);
  const insert = `INSERT INTO ${name} (${names.join(', ')})`;
  if (columns.id.filled !== 'database') return [`${insert} VALUES${values}`];
  return either(
    [`${insert} OVERRIDING SYSTEM VALUE VALUES${values}`],
    [`SET IDENTITY_INSERT ${name} ON`, `${insert} VALUES${values}`, `SET IDENTITY_INSERT ${name} OFF`],
  );
}

function addUnique(schema, { name, table, columns, only, deferrable = '' }) {
  const conditions = { live: ['gone IS NULL'], main: ["main = '1'"] }[only] ?? [];
  // SQL Server takes nulls for equal, so its users filter them out.
  for (const column of columns)
    if (engine === 'mssql' && schema.tables[table].columns[column].nullable) conditions.push(`${column} IS NOT NULL`);
  return conditions.length > 0
    ? `CREATE UNIQUE INDEX ${name} ON ${table} (${columns}) WHERE ${conditions.join(' AND ')}`
    : `ALTER TABLE ${table} ADD CONSTRAINT ${name} UNIQUE (${columns}) ${deferrable}`;
}

const addForeignKey = ({ name, table, columns, target, targetColumns, onDelete, onUpdate, deferrable = '' }) =>
  `ALTER TABLE ${table} ADD CONSTRAINT ${name} FOREIGN KEY (${columns}) REFERENCES ${target} (${targetColumns})` +
  ` ON DELETE ${onDelete} ON UPDATE ${onUpdate} ${deferrable}`;

const addPolicy = ({ name }) => [
  `ALTER TABLE ${name} ENABLE ROW LEVEL SECURITY`,
  `CREATE POLICY own_rows ON ${name} USING (tenant = ${TENANT})`,
];

const declared = (schema) => schema.foreignKeys.filter((key) => key.declared);

/** Creates and fills the tables. The constraints come last, so the rows need no order. */
export function createScript(schema, state) {
  const tables = Object.values(schema.tables);
  const steps = [
    tables.map((table) => createTable(table, state[table.name], schema)),
    tables.flatMap((table) => insertRows(table, state[table.name])),
    schema.uniques.map((unique) => addUnique(schema, unique)),
    declared(schema).map(addForeignKey),
    tables.filter(({ columns }) => schema.rowSecurity && columns.tenant).flatMap(addPolicy),
  ];
  return steps.map((step) => step.map((statement) => `${statement.trim()};\n`).join('')).join(either('', 'GO\n'));
}

/** Replaces every row, in one transaction in which PostgreSQL checks no foreign key and carries out no action. */
export const refillScript = (schema, state) =>
  [
    'SET LOCAL session_replication_role = replica',
    ...Object.keys(schema.tables).map((table) => `DELETE FROM ${table}`),
    ...Object.values(schema.tables).flatMap((table) => insertRows(table, state[table.name])),
  ].join(';');

export const dropScript = (schema) =>
  [
    ...declared(schema).map(({ table, name }) => `ALTER TABLE ${table} DROP CONSTRAINT ${name}`),
    ...Object.keys(schema.tables).map((table) => `DROP TABLE ${table}`),
  ].join(';');

function plain(value, type) {
  if (value === null) return null;
  if (type === 'time') return value.toISOString().slice(0, -1);
  return type === 'uuid' ? value.toLowerCase() : value;
}

/** A state: every row of every table, through the plain driver. */
export async function dump(database, schema) {
  const state = {};
  for (const { name, columns } of Object.values(schema.tables)) {
    const entries = Object.entries(columns);
    const rows = await database.query(`SELECT ${Object.keys(columns)} FROM ${name} ORDER BY tag`);
    state[name] = rows.map((row) =>
      Object.fromEntries(entries.map(([column, { type }], at) => [column, plain(row[at], type)])),
    );
  }
  return state;
}
