-- The keys of writes that can be repeated. The service applies this at start-up; a DBA can run it instead, in one
-- transaction. Earlier releases can run and start beside it.

-- name is a hash of the key and its caller, and request is a hash of what was asked. created is the path of the row
-- that the write added, if it was a create.
CREATE TABLE entity_lock.idempotency_keys (
  name text COLLATE "C" PRIMARY KEY,
  request text NOT NULL,
  created text,
  stored_at timestamptz NOT NULL
);
CREATE INDEX idempotency_keys_time ON entity_lock.idempotency_keys (stored_at);

-- Negative, because an instance refuses to start if the highest version is one that it does not know.
INSERT INTO entity_lock.migrations (version) VALUES (-4);
