import { buildModel } from '../../../dist/model/build/build-model.js';
import { sourceOfConfig } from '../../../dist/model/file/config.js';
import { catalogueOf, scriptsOf, table } from './catalogue.js';

// Every builder runs over every type of this model. To cover a new shape, add its tables and an entity.

const KEY_TYPES = [
  ...['tinyint', 'smallint', 'int', 'bigint', 'bit', 'decimal(19, 7)', 'numeric(38, 0)', 'money', 'smallmoney'],
  ...['date', 'time(7)', 'datetime2(3)', 'datetimeoffset(7)', 'datetime', 'smalldatetime', 'uniqueidentifier'],
  ...['char(3)', 'varchar(20)', 'nchar(3)', 'nvarchar(20)', 'binary(16)', 'varbinary(20)'],
];
const OTHER_TYPES = [
  ...['float', 'real', 'varchar(8000)', 'varchar(max)', 'nvarchar(4000)', 'nvarchar(max)', 'varbinary(max)', 'text'],
  ...['ntext', 'image', 'xml', 'timestamp', 'sql_variant', 'geography', 'geometry', 'hierarchyid'],
];
const columnsOf = (types) => Object.fromEntries(types.map((type) => [`a ${type}`, type]));

// Three levels, with generated keys.
const orders = table('sales.Orders', {
  OrderID: 'int IDENTITY',
  Tenant: 'uniqueidentifier',
  Region: 'varchar(8)',
  Number: 'varchar(20)',
  Placed: 'datetime2(7) DEFAULT SYSUTCDATETIME()',
  Note: 'nvarchar(max) NULL',
});
const lines = table(
  'sales.Lines',
  { LineID: 'bigint IDENTITY', OrderID: 'int', Position: 'int', Price: 'money' },
  { indexes: [['OrderID']], references: [[orders, ['OrderID']]] },
);
const lots = table(
  'sales.Lots',
  { LineID: 'bigint', Lot: 'nvarchar(20)', Quantity: 'decimal(9, 3)' },
  { key: ['LineID', 'Lot'], references: [[lines, ['LineID']]] },
);
// A child and a "one" child whose foreign keys have no index.
const memos = table(
  'sales.Memos',
  { MemoID: 'uniqueidentifier DEFAULT NEWID()', OrderID: 'int', Body: 'ntext NULL' },
  { references: [[orders, ['OrderID']]] },
);
const shipping = table(
  'sales.Shipping',
  { ShippingID: 'int IDENTITY', OrderID: 'int', Carrier: 'nchar(8)' },
  { references: [[orders, ['OrderID']]] },
);

// Names that need quoting, and names that the builders use themselves.
const awkward = table("it's [odd].Größe ]'%--", {
  'key]': 'varchar(10)',
  select: 'int',
  'a\'b"c': 'nvarchar(10) NULL',
  '@p1': 'int',
  '$1 /* ;': 'int',
  n: 'int',
  c0: 'int',
  value: 'int',
});
// Its link compares other types and collations, so it has no declared foreign key.
const unlike = table(
  "it's [odd].t0",
  { k0: 'int IDENTITY', 'owner]': 'nvarchar(10) COLLATE Latin1_General_BIN2', t: 'int NULL' },
  { indexes: [['owner]']] },
);

const everyType = table('dbo.EveryType', { id: 'int', ...columnsOf([...KEY_TYPES, ...OTHER_TYPES]) });
const everyKey = table(
  'dbo.EveryKey',
  { ...columnsOf(KEY_TYPES), note: 'nvarchar(10) NULL' },
  { key: Object.keys(columnsOf(KEY_TYPES)) },
);
const allGenerated = table('dbo.AllGenerated', { id: 'int IDENTITY', version: 'timestamp' });

// The settings for schemas that an ORM made.
const addresses = table('orm.addresses', { id: 'int IDENTITY', street: 'nvarchar(50)' });
const customers = table(
  'orm.customers',
  {
    id: 'uniqueidentifier',
    kind: 'varchar(10)',
    address_id: 'int NULL',
    lock_version: 'int',
    created_at: 'datetime',
    created_by: 'nvarchar(50)',
    updated_at: 'datetimeoffset(7)',
    updated_by: 'varchar(50)',
    deleted_at: 'datetime2(3) NULL',
  },
  { references: [[addresses, ['address_id'], 'set null']] },
);
const notes = table(
  'orm.notes',
  { id: 'int IDENTITY', owner_id: 'uniqueidentifier', owner_type: 'nvarchar(20)', draft: 'int NULL', gone: 'bit NULL' },
  { indexes: [['owner_type', 'owner_id']] },
);
const tags = table(
  'orm.tags',
  { customer_id: 'uniqueidentifier', tag: 'varchar(20)', weight: 'int', removed: 'bit' },
  { key: [], references: [[customers, ['customer_id'], 'cascade']] },
);
// A delete of a customer reaches another entity, through a table that is not in the model.
const contracts = table(
  'orm.contracts',
  { id: 'int', customer_id: 'uniqueidentifier' },
  { indexes: [['customer_id']], references: [[customers, ['customer_id'], 'cascade']] },
);
const tickets = table(
  'orm.tickets',
  { id: 'int', contract_id: 'int NULL', closed: 'datetime NULL' },
  { references: [[contracts, ['contract_id'], 'set null']] },
);

const named = ({ schema, name }) => ({ table: { schema, name } });

const entities = {
  orders: {
    ...named(orders),
    scope: { Tenant: 'claims.tid', Region: 'claims.region' },
    unique: [['Number']],
    children: {
      lines: { ...named(lines), unique: [['OrderID', 'Position']], children: { lots: named(lots) } },
      memos: named(memos),
      shipping: { ...named(shipping), one: true },
    },
  },
  awkward: { ...named(awkward), children: { unlike: { ...named(unlike), foreignKey: ['owner]'] } } },
  everyType: named(everyType),
  everyKey: named(everyKey),
  allGenerated: named(allGenerated),
  customers: {
    ...named(customers),
    where: { kind: "it's" },
    softDelete: 'deleted_at',
    unique: [['address_id']],
    maintained: {
      id: 'uuid',
      lock_version: 'counter',
      created_at: 'createdAt',
      created_by: 'createdBy',
      updated_at: 'updatedAt',
      updated_by: 'updatedBy',
    },
    children: {
      address: { ...named(addresses), parentForeignKey: ['address_id'] },
      notes: {
        ...named(notes),
        foreignKey: ['owner_id'],
        where: { owner_type: 'Customer', draft: null },
        softDelete: 'gone',
      },
      tags: { ...named(tags), key: ['customer_id', 'tag'], softDelete: 'removed' },
    },
  },
  tickets: { ...named(tickets), where: { closed: null } },
};

const tables = [
  ...[orders, lines, lots, memos, shipping, awkward, unlike, everyType, everyKey, allGenerated],
  ...[addresses, customers, notes, tags, contracts, tickets],
];

export const model = await buildModel(sourceOfConfig({ entities }), catalogueOf(tables));
export const modelSchema = scriptsOf(tables);
