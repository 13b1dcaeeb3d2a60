-- Adds entity_lock.finish, entity_lock.holder and the path argument of entity_lock.enter, and makes expiry final for
-- the guard and for these routines. The service applies this at start-up; a DBA can run it instead, with sqlcmd -b.
-- Instances of versions 0.1.0 and 0.2.0 can run and start beside it. docs/safety.md explains the protocol.

-- No guard may find the view missing.
BEGIN TRANSACTION;
GO

-- Leases that entity_lock.finish has ended and that no instance has announced yet. A row that nobody takes is pruned
-- with its row of ended_locks.
CREATE TABLE entity_lock.finished_locks (
  id nvarchar(36) NOT NULL PRIMARY KEY REFERENCES entity_lock.ended_locks (id) ON DELETE CASCADE,
  session_id nvarchar(36) NOT NULL,
  user_name nvarchar(256) COLLATE Latin1_General_BIN2 NOT NULL,
  mode nvarchar(9) NOT NULL,
  paths nvarchar(max) NOT NULL,
  versions nvarchar(max) NOT NULL,
  fence bigint NOT NULL,
  acquired_at datetime2(6) NOT NULL,
  ends_at datetime2(6) NOT NULL,
  expires_at datetime2(6) NOT NULL
);
GO

-- 1 if a session is over for good. One that looks expired may have a heartbeat that is still committing, and only a
-- locking read waits for that. The clock is read first, so any later heartbeat finds the expiry in the past.
-- This is a function because a hint in the view would conflict with the hints that guards put on the view.
CREATE FUNCTION entity_lock.is_over (@session_id nvarchar(36)) RETURNS int AS
BEGIN
  DECLARE @now datetime2 = SYSUTCDATETIME();
  IF EXISTS (
    SELECT 1 FROM entity_lock.sessions AS s WITH (READCOMMITTEDLOCK, FORCESEEK)
    WHERE s.id = @session_id AND CASE WHEN s.ended = 0 AND s.expires_at > @now THEN 1 ELSE 0 END = 1
  ) RETURN 0;
  RETURN 1;
END;
GO

DROP VIEW entity_lock.held_rows;
GO

-- The live leases, without those that the reader's transaction has entered. The proof of that is an application lock,
-- because SESSION_CONTEXT outlasts the transaction. But APPLOCK_MODE fails outside a user's transaction, and in a
-- trigger @@TRANCOUNT does not tell. So the view asks only where SESSION_CONTEXT says that the lease may be entered.
-- The hints keep a writer at a higher isolation level from holding these rows, which would stall heartbeats and breaks.
CREATE VIEW entity_lock.held_rows AS
SELECT p.row_key, l.id AS lock_id, CONCAT(s.user_name, N' (lock ', l.id COLLATE Latin1_General_BIN2, N')') AS holder
FROM entity_lock.lock_paths AS p WITH (READCOMMITTED)
JOIN entity_lock.locks AS l WITH (READCOMMITTED) ON l.id = p.lock_id
JOIN entity_lock.sessions AS s WITH (READCOMMITTED) ON s.id = l.session_id
WHERE CASE
  WHEN s.ended <> 0 OR l.ends_at <= SYSUTCDATETIME() THEN 0
  WHEN CASE WHEN s.expires_at > SYSUTCDATETIME() THEN 0 ELSE entity_lock.is_over(s.id) END = 1 THEN 0
  WHEN @@TRANCOUNT = 0 THEN 1
  WHEN COALESCE(CAST(SESSION_CONTEXT(N'entity_lock.entered') AS nvarchar(36)), N'') NOT IN (l.id, N'several') THEN 1
  WHEN APPLOCK_MODE('public', CONCAT(N'entity-lock:writer:', l.id), 'Transaction') = N'NoLock' THEN 1
  ELSE 0
END = 1;
GO

GRANT SELECT ON entity_lock.held_rows TO public;
GO

-- The first half of a name's SHA-256, as the service computes it. Converting to UTF-8 is slow, and ASCII needs none.
CREATE FUNCTION entity_lock.digest (@name nvarchar(max)) RETURNS nvarchar(32) AS
BEGIN
  DECLARE @narrow varchar(max) = CAST(@name COLLATE Latin1_General_BIN2 AS varchar(max)), @bytes varbinary(max);
  IF PATINDEX(N'%[^ -~]%', @name COLLATE Latin1_General_BIN2) = 0 SET @bytes = CAST(@narrow AS varbinary(max));
  ELSE SET @bytes = entity_lock.utf8(@name);
  RETURN LOWER(LEFT(CONVERT(varchar(64), HASHBYTES('SHA2_256', @bytes), 2), 32));
END;
GO

-- The value of lock_paths.root for a path.
CREATE FUNCTION entity_lock.root_digest (@path nvarchar(max)) RETURNS nvarchar(32) AS
BEGIN
  DECLARE @text nvarchar(max) = CONCAT(@path, N'//'), @slash int;
  SET @slash = CHARINDEX(N'/', @text COLLATE Latin1_General_BIN2);
  SET @slash = CHARINDEX(N'/', @text COLLATE Latin1_General_BIN2, @slash + 1);
  RETURN entity_lock.digest(LEFT(@text COLLATE Latin1_General_BIN2, @slash - 1));
END;
GO

CREATE FUNCTION entity_lock.covers (@outer nvarchar(max), @inner nvarchar(max)) RETURNS int AS
BEGIN
  DECLARE @start nvarchar(max) = CONCAT(@outer, N'/'), @whole nvarchar(max) = CONCAT(@inner, N'/');
  IF LEFT(@whole COLLATE Latin1_General_BIN2, LEN(@start COLLATE Latin1_General_BIN2)) = @start COLLATE Latin1_General_BIN2
    RETURN 1;
  RETURN 0;
END;
GO

CREATE FUNCTION entity_lock.holder (@path nvarchar(max)) RETURNS nvarchar(256) AS
BEGIN
  DECLARE @root nvarchar(32) = entity_lock.root_digest(@path), @user nvarchar(256);
  SELECT TOP (1) @user = s.user_name
  FROM entity_lock.lock_paths AS p WITH (READCOMMITTED, FORCESEEK)
  JOIN entity_lock.locks AS l WITH (READCOMMITTED, FORCESEEK) ON l.id = p.lock_id
  JOIN entity_lock.sessions AS s WITH (READCOMMITTED, FORCESEEK) ON s.id = l.session_id
  WHERE p.root = @root AND CASE
    WHEN s.ended <> 0 OR l.ends_at <= SYSUTCDATETIME() THEN 0
    WHEN s.expires_at > SYSUTCDATETIME() THEN 1
    ELSE 1 - entity_lock.is_over(s.id)
  END = 1 AND EXISTS (
    SELECT 1 FROM OPENJSON(l.paths) AS j
    WHERE entity_lock.covers(j.value, @path) = 1 OR entity_lock.covers(@path, j.value) = 1);
  RETURN @user;
END;
GO

-- Throws unless this session may write under the lease, and the lease covers the path if one is given. At any isolation
-- level, READCOMMITTEDLOCK reads the latest committed row and leaves it unlocked, so a break never waits.
CREATE PROCEDURE entity_lock.check_lease @lock_id nvarchar(100), @session_token nvarchar(100), @path nvarchar(max) AS
BEGIN
  DECLARE @session_id nvarchar(36), @mode nvarchar(9), @ends_at datetime2(6), @paths nvarchar(max),
    @token_hash nvarchar(64), @reason nvarchar(20), @refusal nvarchar(1000);
  SELECT @session_id = l.session_id, @mode = l.mode, @ends_at = l.ends_at, @paths = l.paths
  FROM entity_lock.locks AS l WITH (READCOMMITTEDLOCK, FORCESEEK) WHERE l.id = @lock_id;
  SELECT @token_hash = s.token_hash
  FROM entity_lock.sessions AS s WITH (READCOMMITTEDLOCK, FORCESEEK) WHERE s.id = @session_id;

  IF @token_hash IS NULL BEGIN
    SELECT @reason = e.reason FROM entity_lock.ended_locks AS e WITH (READCOMMITTEDLOCK, FORCESEEK) WHERE e.id = @lock_id;
    SET @refusal = CASE @reason
      WHEN N'saved' THEN N'ended with a save'
      WHEN N'released' THEN N'was released'
      WHEN N'expired' THEN N'has expired'
      WHEN N'broken' THEN N'was broken'
      ELSE N'is not held as a lease'
    END;
  END
  ELSE IF @session_token IS NULL
    OR @token_hash <> LOWER(CONVERT(varchar(64), HASHBYTES('SHA2_256', CAST(@session_token AS varchar(100))), 2))
    SET @refusal = N'belongs to another session';
  ELSE IF @ends_at <= SYSUTCDATETIME() OR entity_lock.is_over(@session_id) = 1 SET @refusal = N'has expired';
  ELSE IF @mode <> N'exclusive' SET @refusal = N'is shared, and allows no write';
  ELSE IF @path IS NOT NULL AND NOT EXISTS (SELECT 1 FROM OPENJSON(@paths) AS j WHERE entity_lock.covers(j.value, @path) = 1)
    SET @refusal = CONCAT(N'does not cover ', LEFT(@path, 900));
  -- A snapshot from before the grant may lack the last holder's changes.
  ELSE IF EXISTS (SELECT 1 FROM sys.dm_exec_sessions WHERE session_id = @@SPID AND transaction_isolation_level = 5) BEGIN
    IF NOT EXISTS (SELECT 1 FROM entity_lock.locks AS l WITH (FORCESEEK) WHERE l.id = @lock_id)
      SET @refusal = N'was granted after this transaction began';
  END;

  IF @refusal IS NOT NULL BEGIN
    DECLARE @message nvarchar(2048) = REPLACE(CONCAT(N'entity-lock: the lock ', @lock_id, N' ', @refusal), N'%', N'%%');
    IF @reason = N'saved' THROW 50410, @message, 2;
    THROW 50410, @message, 1;
  END;
END;
GO

-- What enter does, without a result set. It takes the application locks that keep grants off the lease's paths;
-- src/locking/lease/advisory-locks.ts says what each does.
CREATE PROCEDURE entity_lock.hold_lease
  @lock_id nvarchar(100), @session_token nvarchar(100), @path nvarchar(max), @fence bigint OUTPUT AS
BEGIN
  EXEC entity_lock.check_lease @lock_id, @session_token, @path;
  -- This test cannot come first: under IMPLICIT_TRANSACTIONS, it is the first read that begins the transaction.
  IF @@TRANCOUNT = 0 THROW 50410, N'entity-lock: call entity_lock.enter and entity_lock.finish inside the transaction that writes', 1;

  DECLARE @id nvarchar(36), @paths nvarchar(max);
  SELECT @id = l.id, @fence = l.fence, @paths = l.paths
  FROM entity_lock.locks AS l WITH (READCOMMITTEDLOCK, FORCESEEK) WHERE l.id = @lock_id;
  DECLARE @writer nvarchar(255) = CONCAT(N'entity-lock:writer:', @id);
  IF APPLOCK_MODE('public', @writer, 'Transaction') <> N'NoLock' RETURN;

  DECLARE @wanted TABLE (turn int NOT NULL PRIMARY KEY, name nvarchar(max) NOT NULL, mode varchar(9) NOT NULL);
  -- Each prefix of a path ends before a slash.
  WITH paths AS (
    SELECT CONCAT(j.value, N'/') COLLATE Latin1_General_BIN2 AS path FROM OPENJSON(@paths) AS j
  ), prefixes AS (
    SELECT path, CAST(CHARINDEX(N'/', path) AS int) AS slash, 1 AS depth FROM paths
    UNION ALL
    SELECT path, CAST(CHARINDEX(N'/', path, slash + 1) AS int), depth + 1 FROM prefixes WHERE slash < LEN(path)
  )
  INSERT INTO @wanted (turn, name, mode)
  SELECT ROW_NUMBER() OVER (ORDER BY k.step, LEFT(p.path, p.slash - 1)),
    CONCAT(k.kind, ':', LEFT(p.path COLLATE Latin1_General_BIN2, p.slash - 1)), k.mode
  FROM prefixes AS p
  JOIN (VALUES (1, 'root', 'Shared'), (2, 'entered', 'Exclusive'), (3, 'within', 'Shared')) AS k (step, kind, mode)
    ON (k.step = 1 AND p.depth = 2) OR (k.step = 2 AND p.slash = LEN(p.path)) OR (k.step = 3 AND p.depth >= 2);

  DECLARE @count int = @@ROWCOUNT, @turn int = 0, @code int = 0, @resource nvarchar(255), @mode varchar(9);
  WHILE @turn < @count AND @code >= 0 BEGIN
    SET @turn += 1;
    SELECT @resource = CONCAT(N'entity-lock:', entity_lock.digest(name)), @mode = mode FROM @wanted WHERE turn = @turn;
    EXEC @code = sp_getapplock @Resource = @resource, @LockMode = @mode, @LockOwner = 'Transaction';
  END;

  IF @code >= 0 BEGIN
    -- The lease may have gone to somebody else during the wait for those locks. From here on it cannot.
    EXEC entity_lock.check_lease @lock_id, @session_token, @path;
    -- Tells the view held_rows which leases to ask about: this one alone, unless the transaction has entered another.
    DECLARE @entered nvarchar(36) = N'several';
    IF APPLOCK_MODE('public', N'entity-lock:writer', 'Transaction') = N'NoLock' SET @entered = @id;
    EXEC sp_set_session_context N'entity_lock.entered', @entered;
    EXEC @code = sp_getapplock @Resource = N'entity-lock:writer', @LockMode = 'Shared', @LockOwner = 'Transaction';
  END;
  IF @code >= 0 EXEC @code = sp_getapplock @Resource = @writer, @LockMode = 'Shared', @LockOwner = 'Transaction';
  IF @code = -3 THROW 50409, N'entity-lock: deadlock while entering the lock', 1;
  IF @code < 0 THROW 50423, N'entity-lock: another transaction is using the lock', 2;
END;
GO

DROP PROCEDURE entity_lock.enter;
DROP PROCEDURE entity_lock.require_lease;
GO

CREATE PROCEDURE entity_lock.enter @lock_id nvarchar(100), @session_token nvarchar(100), @path nvarchar(max) = NULL AS
BEGIN
  SET NOCOUNT ON;
  SET ROWCOUNT 0;
  -- A refusal ends the transaction, so that no write can follow it there.
  SET XACT_ABORT ON;
  DECLARE @fence bigint;
  EXEC entity_lock.hold_lease @lock_id, @session_token, @path, @fence OUTPUT;
  SELECT @fence AS fence;
END;
GO

-- Ends the lease in the caller's transaction, as the service's own save does. It leaves the announcement to an instance:
-- publishers take turns, so an application that published and then hung would hold up every event.
CREATE PROCEDURE entity_lock.finish @lock_id nvarchar(100), @session_token nvarchar(100) AS
BEGIN
  SET NOCOUNT ON;
  SET ROWCOUNT 0;
  SET XACT_ABORT ON;
  DECLARE @fence bigint;
  EXEC entity_lock.hold_lease @lock_id, @session_token, NULL, @fence OUTPUT;

  DECLARE @id nvarchar(36), @session_id nvarchar(36), @paths nvarchar(max), @versions nvarchar(max),
    @acquired_at datetime2(6), @ends_at datetime2(6);
  SELECT @id = l.id, @session_id = l.session_id, @paths = l.paths, @versions = l.versions,
    @acquired_at = l.acquired_at, @ends_at = l.ends_at
  FROM entity_lock.locks AS l WITH (READCOMMITTEDLOCK, FORCESEEK) WHERE l.id = @lock_id;

  -- The paths go first, as in the service: a locking reader keeps its lock on a path while it waits for the lease's row.
  DECLARE @roots TABLE (root nvarchar(32) NOT NULL);
  INSERT INTO @roots (root) SELECT DISTINCT entity_lock.root_digest(j.value) FROM OPENJSON(@paths) AS j;
  DELETE p FROM @roots AS r
  JOIN entity_lock.lock_paths AS p WITH (ROWLOCK, FORCESEEK) ON p.root = r.root AND p.lock_id = @id OPTION (FORCE ORDER);
  DELETE FROM entity_lock.locks WHERE id = @id;
  -- If it has just been ended by somebody else, this throws the reason.
  IF @@ROWCOUNT = 0 EXEC entity_lock.check_lease @lock_id, @session_token, NULL;

  INSERT INTO entity_lock.ended_locks (id, reason, ended_at) VALUES (@id, N'saved', SYSUTCDATETIME());
  INSERT INTO entity_lock.finished_locks (id, session_id, user_name, mode, paths, versions, fence, acquired_at, ends_at, expires_at)
  SELECT @id, s.id, s.user_name, N'exclusive', @paths, @versions, @fence, @acquired_at, @ends_at, s.expires_at
  FROM entity_lock.sessions AS s WITH (READCOMMITTEDLOCK, FORCESEEK) WHERE s.id = @session_id;
  SELECT @fence AS fence;
END;
GO

GRANT EXECUTE ON entity_lock.enter TO public;
GRANT EXECUTE ON entity_lock.finish TO public;
GRANT EXECUTE ON entity_lock.holder TO public;
GRANT EXECUTE ON entity_lock.is_over TO public;

-- Negative, because an instance refuses to start if the highest version is one that it does not know.
INSERT INTO entity_lock.migrations (version) VALUES (-3);
GO

COMMIT TRANSACTION;
GO
