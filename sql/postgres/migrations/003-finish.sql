-- Adds entity_lock.finish, entity_lock.holder and the path argument of entity_lock.enter, and makes expiry final for
-- the guard and for these routines. The service applies this at start-up; a DBA can run it instead, in one transaction.
-- Instances of versions 0.1.0 and 0.2.0 can run and start beside it. docs/safety.md explains the protocol.

-- Leases that entity_lock.finish has ended and that no instance has announced yet. A row that nobody takes is pruned
-- with its row of ended_locks.
CREATE TABLE entity_lock.finished_locks (
  id text COLLATE "C" PRIMARY KEY REFERENCES entity_lock.ended_locks ON DELETE CASCADE,
  session_id text COLLATE "C" NOT NULL,
  user_name text COLLATE "C" NOT NULL,
  mode text NOT NULL,
  paths text NOT NULL,
  versions text NOT NULL,
  fence bigint NOT NULL,
  acquired_at timestamptz NOT NULL,
  ends_at timestamptz NOT NULL,
  expires_at timestamptz NOT NULL
);

-- A heartbeat must read the clock after it has locked its session's row. Earlier versions read it before, and could
-- revive a session that had expired in between. PostgreSQL locks the row before it tests this trigger's condition.
CREATE FUNCTION entity_lock.skip_row() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RETURN NULL; END $$;

CREATE TRIGGER expiry_is_final BEFORE UPDATE ON entity_lock.sessions FOR EACH ROW
WHEN (OLD.expires_at <= clock_timestamp() AND NEW.expires_at > OLD.expires_at AND NEW.ended = 0)
EXECUTE FUNCTION entity_lock.skip_row();

-- Whether a session is over for good. One that looks expired may have a heartbeat that is still committing, so its row
-- is read again under a lock, which waits for that heartbeat. Any later heartbeat finds the expiry in the past.
CREATE FUNCTION entity_lock.is_over(seen entity_lock.sessions) RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
  expired boolean := seen.ended <> 0 OR seen.expires_at <= clock_timestamp();
BEGIN
  -- A read-only transaction can lock no row, and can write nothing on the strength of the answer.
  IF seen.ended <> 0 OR NOT expired OR current_setting('transaction_read_only')::boolean THEN
    RETURN expired;
  END IF;
  -- Only the rollback of a subtransaction gives up a row lock. Variables keep their values.
  BEGIN
    SELECT * INTO seen FROM entity_lock.sessions s WHERE s.id = seen.id FOR SHARE;
    expired := NOT FOUND OR seen.ended <> 0 OR seen.expires_at <= clock_timestamp();
    RAISE SQLSTATE 'EL000';
  EXCEPTION WHEN SQLSTATE 'EL000' THEN
    RETURN expired;
  END;
END
$$;

-- A connection keeps its plans while the lease tables swing between empty and large. The settings of this function and
-- the next, and OFFSET 0 in their subqueries, leave the planner only look-ups by index.
CREATE OR REPLACE FUNCTION entity_lock.holder_of_rows(row_keys text[], writer text) RETURNS text
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET enable_bitmapscan = off SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
  lease_id text;
  session entity_lock.sessions;
BEGIN
  FOREACH lease_id IN ARRAY ARRAY(SELECT p.lock_id FROM entity_lock.lock_paths p WHERE p.row_key = ANY (row_keys)) LOOP
    CONTINUE WHEN lease_id = ANY (string_to_array(writer, ','));
    SELECT s.* INTO session
    FROM (SELECT * FROM entity_lock.locks WHERE id = lease_id OFFSET 0) l,
      LATERAL (SELECT * FROM entity_lock.sessions WHERE id = l.session_id OFFSET 0) s
    WHERE l.ends_at > clock_timestamp();
    IF FOUND AND NOT entity_lock.is_over(session) THEN
      RETURN session.user_name || ' (lock ' || lease_id || ')';
    END IF;
  END LOOP;
  RETURN NULL;
END
$$;

-- The value of lock_paths.root for a path.
CREATE FUNCTION entity_lock.root_digest(path text) RETURNS text LANGUAGE sql STABLE AS $$
  SELECT left(encode(sha256(convert_to(split_part(path, '/', 1) || '/' || split_part(path, '/', 2), 'UTF8')), 'hex'), 32)
$$;

CREATE FUNCTION entity_lock.covers(outer_path text, inner_path text) RETURNS boolean LANGUAGE sql IMMUTABLE AS $$
  SELECT starts_with((inner_path || '/') COLLATE "C", (outer_path || '/') COLLATE "C")
$$;

CREATE FUNCTION entity_lock.holder(path text) RETURNS text
LANGUAGE plpgsql STRICT SECURITY DEFINER SET search_path = pg_catalog, pg_temp
SET enable_seqscan = off SET enable_bitmapscan = off SET jit = off SET plan_cache_mode = force_generic_plan AS $$
DECLARE
  -- The argument may bring the collation of a user's column, which no index here has.
  digest text COLLATE "C" := entity_lock.root_digest(path COLLATE "C");
  lease_id text COLLATE "C";
  session entity_lock.sessions;
BEGIN
  FOREACH lease_id IN ARRAY ARRAY(SELECT p.lock_id FROM entity_lock.lock_paths p WHERE p.root = digest) LOOP
    SELECT s.* INTO session
    FROM (SELECT * FROM entity_lock.locks WHERE id = lease_id OFFSET 0) l,
      LATERAL (SELECT * FROM entity_lock.sessions WHERE id = l.session_id OFFSET 0) s
    WHERE l.ends_at > clock_timestamp() AND EXISTS (
      SELECT FROM json_array_elements_text(l.paths::json) AS held
      WHERE entity_lock.covers(held, path) OR entity_lock.covers(path, held));
    IF FOUND AND NOT entity_lock.is_over(session) THEN
      RETURN session.user_name;
    END IF;
  END LOOP;
  RETURN NULL;
END
$$;

-- Some drivers retry after 55000. An application that sets entity_lock.own_error_codes gets a code that none retries.
CREATE FUNCTION entity_lock.refuse(lock_id text, reason text) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  RAISE EXCEPTION 'entity-lock: the lock % %', lock_id, reason USING
    CONSTRAINT = CASE reason WHEN 'ended with a save' THEN 'entity_lock_saved' ELSE 'entity_lock_lease' END,
    ERRCODE = CASE current_setting('entity_lock.own_error_codes', true) WHEN 'on' THEN 'EL410' ELSE '55000' END;
END
$$;

-- The lease as it is now, if this session may write under it. It leaves no row locked, so a break never waits.
CREATE OR REPLACE FUNCTION entity_lock.lease_to_enter(lock_id text, session_token text) RETURNS entity_lock.locks
LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
DECLARE
  lease entity_lock.locks;
  holder entity_lock.sessions;
  expired boolean;
  refusal text;
BEGIN
  -- Only a locking read finds out that a row has changed since the transaction's snapshot.
  BEGIN
    SELECT * INTO lease FROM entity_lock.locks l WHERE l.id = lock_id FOR KEY SHARE;
    SELECT * INTO holder FROM entity_lock.sessions s WHERE s.id = lease.session_id;
    expired := NOT FOUND OR lease.ends_at <= clock_timestamp() OR entity_lock.is_over(holder);
    RAISE SQLSTATE 'EL000';
  EXCEPTION
    WHEN SQLSTATE 'EL000' THEN NULL;
    WHEN serialization_failure THEN
      RAISE EXCEPTION 'entity-lock: the lock % has ended or changed since this transaction began', lock_id
        USING ERRCODE = 'serialization_failure';
  END;

  refusal := CASE
    WHEN lease.id IS NULL THEN
      CASE (SELECT e.reason FROM entity_lock.ended_locks e WHERE e.id = lock_id)
        WHEN 'saved' THEN 'ended with a save'
        WHEN 'released' THEN 'was released'
        WHEN 'expired' THEN 'has expired'
        WHEN 'broken' THEN 'was broken'
        ELSE 'is not held as a lease, or was granted after this transaction began'
      END
    WHEN holder.token_hash IS DISTINCT FROM encode(sha256(convert_to(session_token, 'UTF8')), 'hex') THEN
      'belongs to another session'
    WHEN expired THEN 'has expired'
    WHEN lease.mode <> 'exclusive' THEN 'is shared, and allows no write'
  END;
  IF refusal IS NOT NULL THEN
    PERFORM entity_lock.refuse(lock_id, refusal);
  END IF;
  RETURN lease;
END
$$;

-- Takes the advisory locks that keep grants off these paths. src/locking/lease/advisory-locks.ts says what each does.
CREATE FUNCTION entity_lock.hold_paths(paths json) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  room integer := current_setting('max_locks_per_transaction')::integer * current_setting('max_connections')::integer;
  taken integer := coalesce(nullif(current_setting('entity_lock.advisory_locks', true), '')::integer, 0);
  wanted record;
BEGIN
  FOR wanted IN
    WITH prefixes AS (
      SELECT array_to_string(segments[1:depth], '/') COLLATE "C" AS prefix, depth, cardinality(segments) AS whole
      FROM json_array_elements_text(paths) AS path, string_to_array(path, '/') AS segments,
        generate_series(2, cardinality(segments)) AS depth
    )
    SELECT kind, count(*) OVER () AS total,
      ('x' || left(encode(sha256(convert_to('entity-lock:' || kind || ':' || prefix, 'UTF8')), 'hex'), 16))::bit(64)::bigint AS key
    FROM prefixes, LATERAL (VALUES (1, 'root', depth = 2), (2, 'entered', depth = whole), (3, 'within', true)) AS kinds (step, kind, applies)
    WHERE applies GROUP BY step, kind, prefix ORDER BY step, prefix
  LOOP
    -- All connections share one table of locks. A transaction that filled it would make theirs fail too.
    IF taken + wanted.total > room THEN
      RAISE EXCEPTION 'entity-lock: one transaction can enter at most % root paths on this server', room / 3
        USING ERRCODE = 'program_limit_exceeded', HINT = 'Use several transactions, or raise max_locks_per_transaction.';
    ELSIF wanted.kind = 'entered' THEN
      PERFORM pg_advisory_xact_lock(wanted.key);
    ELSE
      PERFORM pg_advisory_xact_lock_shared(wanted.key);
    END IF;
  END LOOP;
  PERFORM set_config('entity_lock.advisory_locks', (taken + wanted.total)::text, true);
END
$$;

CREATE FUNCTION entity_lock.enter(lock_id text, session_token text, path text) RETURNS bigint
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off AS $$
DECLARE
  id text COLLATE "C" := lock_id;
  lease entity_lock.locks := entity_lock.lease_to_enter(id, session_token COLLATE "C");
  entered text[] := string_to_array(coalesce(current_setting('entity_lock.writer', true), ''), ',');
BEGIN
  IF lease.id <> ALL (entered) THEN
    PERFORM entity_lock.hold_paths(lease.paths::json);
    -- The lease may have gone to somebody else during the wait for those locks. From here on it cannot.
    lease := entity_lock.lease_to_enter(id, session_token COLLATE "C");
    PERFORM set_config('entity_lock.writer', array_to_string(entered || lease.id, ','), true);
  END IF;
  IF path IS NOT NULL AND NOT EXISTS (
    SELECT FROM json_array_elements_text(lease.paths::json) AS held WHERE entity_lock.covers(held, path)
  ) THEN
    PERFORM entity_lock.refuse(id, 'does not cover ' || path);
  END IF;
  RETURN lease.fence;
END
$$;

CREATE OR REPLACE FUNCTION entity_lock.enter(lock_id text, session_token text) RETURNS bigint
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS $$
BEGIN
  RETURN entity_lock.enter(lock_id, session_token, NULL);
END
$$;

-- Ends the lease in the caller's transaction, as the service's own save does. It leaves the announcement to an instance:
-- publishers take turns, so an application that published and then hung would hold up every event.
CREATE FUNCTION entity_lock.finish(lock_id text, session_token text) RETURNS bigint
LANGUAGE plpgsql SECURITY DEFINER SET search_path = pg_catalog, pg_temp SET enable_seqscan = off SET jit = off AS $$
DECLARE
  lease_id text COLLATE "C" := lock_id;
  lease entity_lock.locks;
BEGIN
  PERFORM entity_lock.enter(lock_id, session_token, NULL);
  DELETE FROM entity_lock.locks l WHERE l.id = lease_id RETURNING * INTO lease;
  IF NOT FOUND THEN
    -- It has just been ended by somebody else. This raises the reason.
    PERFORM entity_lock.lease_to_enter(lease_id, session_token COLLATE "C");
  END IF;
  DELETE FROM entity_lock.lock_paths p WHERE p.lock_id = lease.id
    AND p.root = ANY (ARRAY(SELECT entity_lock.root_digest(path) FROM json_array_elements_text(lease.paths::json) AS path));
  INSERT INTO entity_lock.ended_locks (id, reason, ended_at) VALUES (lease.id, 'saved', clock_timestamp());
  INSERT INTO entity_lock.finished_locks (id, session_id, user_name, mode, paths, versions, fence, acquired_at, ends_at, expires_at)
  SELECT lease.id, s.id, s.user_name, lease.mode, lease.paths, lease.versions, lease.fence, lease.acquired_at, lease.ends_at, s.expires_at
  FROM entity_lock.sessions s WHERE s.id = lease.session_id;
  PERFORM pg_notify('entity_lock', 'finished');
  RETURN lease.fence;
END
$$;

GRANT EXECUTE ON FUNCTION entity_lock.enter(text, text, text), entity_lock.finish, entity_lock.holder TO PUBLIC;
-- The functions of earlier files may have another owner, and call these two. Both run with their caller's rights.
GRANT EXECUTE ON FUNCTION entity_lock.is_over, entity_lock.refuse TO PUBLIC;

-- The service's account may not own the schema. Whoever may end leases may announce finished ones.
DO $$
DECLARE
  account regrole;
BEGIN
  FOR account IN
    SELECT DISTINCT a.grantee FROM pg_class c, aclexplode(coalesce(c.relacl, acldefault('r', c.relowner))) a
    WHERE c.oid = 'entity_lock.locks'::regclass AND a.privilege_type = 'DELETE' AND a.grantee <> 0
  LOOP
    EXECUTE format('GRANT SELECT, UPDATE, DELETE ON entity_lock.finished_locks TO %s', account);
  END LOOP;
END $$;

-- Negative, because an instance refuses to start if the highest version is one that it does not know.
INSERT INTO entity_lock.migrations (version) VALUES (-3);
