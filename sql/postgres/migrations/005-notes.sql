-- What sessions are told in the replies to their heartbeats. The service applies this at start-up; a DBA can run it
-- instead, in one transaction. Earlier releases can run and start beside it.

-- note is JSON: that a lock was broken or has expired, or that somebody asks for its release. subject is a hash, and a
-- later note replaces an earlier one with the same subject.
CREATE TABLE entity_lock.notes (
  session_id text COLLATE "C" NOT NULL,
  subject text COLLATE "C" NOT NULL,
  lock_id text COLLATE "C" NOT NULL,
  note text NOT NULL,
  noted_at timestamptz NOT NULL,
  PRIMARY KEY (session_id, subject)
);
CREATE INDEX notes_time ON entity_lock.notes (noted_at);

-- For each root type, a hash of the types of its key columns and its children's. An instance that starts with other
-- types knows that a migration may have changed the paths of held rows. For each table, its id, by which it is known
-- after a rename. name is a hash too.
CREATE TABLE entity_lock.key_types (
  name text COLLATE "C" PRIMARY KEY,
  signature text NOT NULL
);

-- The service's account may not own the schema. Whoever may end leases may use these tables.
DO $$
DECLARE
  account regrole;
BEGIN
  FOR account IN
    SELECT DISTINCT a.grantee FROM pg_class c, aclexplode(coalesce(c.relacl, acldefault('r', c.relowner))) a
    WHERE c.oid = 'entity_lock.locks'::regclass AND a.privilege_type = 'DELETE' AND a.grantee <> 0
  LOOP
    EXECUTE format('GRANT SELECT, INSERT, UPDATE, DELETE ON entity_lock.notes, entity_lock.key_types TO %s', account);
  END LOOP;
END $$;

-- Negative, because an instance refuses to start if the highest version is one that it does not know.
INSERT INTO entity_lock.migrations (version) VALUES (-5);
