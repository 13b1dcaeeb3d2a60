import { parse } from 'yaml';
import { either, types } from '../support/database.js';
import * as earlier from './inputs.js';

// What release 0.2.0 was given beyond inputs.js. The fixtures are its answers, so nothing here may change.

const { text } = types;

export const schema = `${earlier.schema}
CREATE TABLE customers (id int NOT NULL PRIMARY KEY, name ${text(20)} NOT NULL);
CREATE TABLE addresses (id int NOT NULL PRIMARY KEY, n int NULL);
CREATE TABLE bills (id int NOT NULL PRIMARY KEY, tenant ${text(10)} NOT NULL, title ${text(20)} NULL, n int NULL,
  customer_id int NULL REFERENCES customers (id), address_id int NULL UNIQUE REFERENCES addresses (id),
  lock_version int NOT NULL DEFAULT 0, changed_by ${text(20)} NULL);
CREATE TABLE memos (id int NOT NULL PRIMARY KEY, owner_id int NOT NULL, owner_type ${text(10)} NOT NULL,
  gone ${either('boolean', 'bit')} NOT NULL DEFAULT '0', n int NULL);
CREATE TABLE tags (bill_id int NOT NULL REFERENCES bills (id), name ${text(10)} NOT NULL, n int NULL);
INSERT INTO customers VALUES (1, N'Köhler');
INSERT INTO addresses (id) VALUES (10), (20);
INSERT INTO bills (id, tenant, title, customer_id, address_id) VALUES (1, 'north', 'First', 1, 10), (2, 'north', 'Second', 1, 20);
INSERT INTO memos (id, owner_id, owner_type, gone) VALUES (1, 1, 'Bill', '0'), (2, 1, 'Bill', '1'), (3, 1, 'Other', '0'), (4, 2, 'Bill', '0');
INSERT INTO tags (bill_id, name) VALUES (1, 'a/b'), (2, 'c');`;

/** It has every setting that came with this release. */
export const settingsFile = `context: { app.user: user, app.tenant: claims.tid }
resources: [month-end]
entities:
  bills:
    table: bills
    scope: { tenant: claims.tid }
    maintained: { lock_version: counter, changed_by: updatedBy }
    references: { customer_id: { label: [name] } }
    list: { columns: [id, title], search: [title], sort: [-title] }
    children:
      memos: { table: memos, foreignKey: [owner_id], where: { owner_type: Bill }, softDelete: gone }
      tags: { table: tags, key: [bill_id, name] }
      address: { table: addresses, parentForeignKey: [address_id] }
`;

const { resources, entities } = parse(settingsFile);
export const model = { resources, entities: { ...earlier.model.entities, ...entities } };

export const tenant = { user: 'clerk', claims: { tid: 'north' } };

/** One more lock, on a tenant's entity, on a part that its parent points at, and on a resource. */
export const billPaths = ['bills/1', 'bills/2/address', 'month-end/2026-12'];
