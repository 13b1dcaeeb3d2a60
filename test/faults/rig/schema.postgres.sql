-- Each row carries its own path and the operation that wrote it last.
CREATE TABLE orders (id integer PRIMARY KEY, path text NOT NULL, op text NOT NULL);
CREATE TABLE lines (id integer PRIMARY KEY, order_id integer NOT NULL REFERENCES orders, path text NOT NULL, op text NOT NULL);
CREATE TABLE notes (id integer PRIMARY KEY, line_id integer NOT NULL REFERENCES lines, path text NOT NULL, op text NOT NULL);
CREATE INDEX ON lines (order_id);
CREATE INDEX ON notes (line_id);

-- Its key is generated, so a create that is stored twice makes two rows.
CREATE TABLE receipts (id integer GENERATED ALWAYS AS IDENTITY PRIMARY KEY, path text NOT NULL, op text NOT NULL);

-- Written in the writer's transaction, so it holds exactly what committed. The trigger runs while the row is locked,
-- so seq is the true order of any two writes to one row.
CREATE TABLE journal (
  seq integer GENERATED ALWAYS AS IDENTITY,
  tx xid8 NOT NULL DEFAULT pg_current_xact_id(),
  path text NOT NULL,
  op text -- null for a delete
);

CREATE FUNCTION record_write() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO journal (path, op) VALUES (coalesce(NEW.path, OLD.path), NEW.op);
  RETURN NULL;
END
$$;

CREATE TRIGGER journal AFTER INSERT OR UPDATE OR DELETE ON orders FOR EACH ROW EXECUTE FUNCTION record_write();
CREATE TRIGGER journal AFTER INSERT OR UPDATE OR DELETE ON lines FOR EACH ROW EXECUTE FUNCTION record_write();
CREATE TRIGGER journal AFTER UPDATE OR DELETE ON notes FOR EACH ROW EXECUTE FUNCTION record_write();
-- A new note takes its place in the order only once the guard has locked its line, which is after the row's triggers.
CREATE CONSTRAINT TRIGGER journal_at_commit AFTER INSERT ON notes INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION record_write();
CREATE TRIGGER journal AFTER INSERT ON receipts FOR EACH ROW EXECUTE FUNCTION record_write();

-- For the faults that need a save of their own to be refused.
CREATE TABLE memos (id integer PRIMARY KEY, body text NOT NULL);
INSERT INTO memos VALUES (1, '');
CREATE FUNCTION sleep() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN PERFORM pg_sleep(3600); RETURN NULL; END $$;
CREATE TRIGGER slow AFTER UPDATE ON memos FOR EACH ROW WHEN (NEW.body = 'slow') EXECUTE FUNCTION sleep();
