-- The tables of schema.postgres.sql. Their triggers are made in tds-database.js.
CREATE TABLE orders (id int NOT NULL PRIMARY KEY, path varchar(100) NOT NULL, op varchar(20) NOT NULL);
CREATE TABLE lines (id int NOT NULL PRIMARY KEY, order_id int NOT NULL REFERENCES orders (id), path varchar(100) NOT NULL, op varchar(20) NOT NULL);
CREATE TABLE notes (id int NOT NULL PRIMARY KEY, line_id int NOT NULL REFERENCES lines (id), path varchar(100) NOT NULL, op varchar(20) NOT NULL);
CREATE INDEX lines_order ON lines (order_id);
CREATE INDEX notes_line ON notes (line_id);
CREATE TABLE receipts (id int IDENTITY PRIMARY KEY, path varchar(100) NOT NULL, op varchar(20) NOT NULL);
CREATE TABLE journal (seq int IDENTITY PRIMARY KEY, tx bigint NOT NULL, path varchar(100) NOT NULL, op varchar(20) NULL);
CREATE TABLE memos (id int NOT NULL PRIMARY KEY, body varchar(40) NOT NULL);
INSERT INTO memos VALUES (1, '');
