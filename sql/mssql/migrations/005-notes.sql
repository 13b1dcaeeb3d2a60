-- What sessions are told in the replies to their heartbeats. The service applies this at start-up; a DBA can run it
-- instead, with sqlcmd -b. Earlier releases can run and start beside it.

-- note is JSON: that a lock was broken or has expired, or that somebody asks for its release. subject is a hash, and a
-- later note replaces an earlier one with the same subject.
CREATE TABLE entity_lock.notes (
  session_id nvarchar(36) NOT NULL,
  subject nvarchar(32) NOT NULL,
  lock_id nvarchar(36) NOT NULL,
  note nvarchar(max) NOT NULL,
  noted_at datetime2(6) NOT NULL,
  PRIMARY KEY (session_id, subject)
);
CREATE INDEX notes_time ON entity_lock.notes (noted_at);

-- For each root type, a hash of the types of its key columns and its children's. An instance that starts with other
-- types knows that a migration may have changed the paths of held rows. For each table, its id, by which it is known
-- after a rename. name is a hash too.
CREATE TABLE entity_lock.key_types (
  name nvarchar(32) NOT NULL PRIMARY KEY,
  signature nvarchar(32) NOT NULL
);

-- Negative, because an instance refuses to start if the highest version is one that it does not know.
INSERT INTO entity_lock.migrations (version) VALUES (-5);
GO
