/*
 * The lease protocol, for the model checker Spin. docs/safety.md explains it in prose, and run.js checks it.
 *
 * There is one entity, which two sessions want exclusively. Two instances serve any requests in any order, while other
 * applications write with their own SQL. Each `atomic` is one statement in the database. A transaction's writes become
 * visible in `commit`, and its locks last until then. It may fail wherever it waits and before it commits, which stands
 * for a crash of its process, a lost connection, a lock time-out and a deadlock alike.
 *
 * Left out: shared locks, paths below the root, the line of waiters (it only delays a grant), the longest hold (an
 * expiry that no heartbeat moves), and the gates inside an instance (they only remove interleavings).
 */

mtype = {
  /* The requests and writers that can take part in a run. */
  GRANT, SHARED_GRANT, TAKE_OVER, NEXT, OPTIMISTIC, SAVE, KEEP_LOCK, BREAK, REAPER, EXPIRY,
  ENTER, FINISH, SECOND_APPLICATION, PLAIN_SQL, GUARD,
  /* The safeguards that can be taken out. */
  GRANTS_TAKE_TURNS, GRANT_TRIES_PATH, GRANT_LOCKS_ROWS, GRANT_CONFIRMS, SHARED_GRANT_TAKES_ONE, ABORT_KEEPS_LEASE,
  TAKE_OVER_ENDS_LEASE, NEXT_CHECKS_AGAIN, SAVE_LOCKS_ROWS, SAVE_COMPARES_VERSION, SAVE_HOLDS_LEASE, REAPER_CONFIRMS,
  HEARTBEAT_READS_CLOCK_LAST, GUARD_CONFIRMS, GUARD_LOCKS_PARENT, ENTER_CONFIRMS, ENTER_HOLDS_PATH, ENTER_CHECKS_LEASE,
  FINISH_CHECKS_LEASE, FINISH_ENDS_LEASE
}

/* `init` fills this from the environment, so that one compilation serves all runs. */
hidden byte chosen[64];
#define WITH(part) chosen[part]
#define WITHOUT(safeguard) chosen[safeguard]

/* Leases are numbered from 1 in the order of their grants, so a number is also a fence. */
#define LEASES 2
#define NONE 0

/* ---- What the database has committed ---- */

byte granted;              /* The number of the last lease. */
bool stands[LEASES + 1];   /* The lease has a row in entity_lock.locks. */
bit session[LEASES + 1];   /* Its session. Only session 0 can expire. */
bool changed[LEASES + 1];  /* The entity differs from the version that the lease has handed out. */
bool lapsed;               /* The expiry of session 0 is in the past. */
bool matches = true;       /* The entity matches the filter of `next`. Any write ends that. */

#define looksExpired(lease) (session[lease] == 0 && lapsed)
#define looksLive(lease) (stands[lease] && !looksExpired(lease))
#define STANDING (stands[1] -> 1 : (stands[2] -> 2 : NONE))
#define ANY_LIVE (looksLive(1) || looksLive(2))

/* ---- The database's locks, each with the process that holds it ---- */

byte turnLock;             /* The advisory lock turn:ROOT. */
byte pathLock;             /* The advisory locks entered:PATH and within:PATH. */
byte rowLock;              /* The entity's rows. */
byte leaseLock[LEASES + 1];
bool heartbeating;         /* A heartbeat holds the row of session 0. */

/* ---- The properties, and the history that only they read ---- */

hidden byte exclusion, noLostUpdate, finalExpiry, guardHolds, storedOnce, lockStands, nextMatches;
#define require(property, holds) property = (holds); assert(property)

byte owner;                /* The last lease that was granted, or NONE after an optimistic write. */
bool overwritten;          /* Somebody else has written the entity since that grant. */
bool treatedAsEnded;       /* Somebody has acted on the expiry of session 0. */
bool saved[LEASES + 1];    /* A save has ended the lease. */
bool regranted[LEASES + 1];

/* ---- Transactions ---- */

#define VARIABLES byte lease, other; bool over; bit asker

#define release(lock) lock = (lock == _pid -> NONE : lock)

inline endTransaction() {
  release(turnLock); release(pathLock); release(rowLock); release(leaseLock[1]); release(leaseLock[2]);
  lease = NONE; other = NONE; over = false; asker = 0
}

#define rollBack d_step { endTransaction() }; goto idle
#define refuseIf(condition) if :: condition -> rollBack :: else fi
/* The next two do nothing if their second argument is true. */
#define await(lock, skipped) if :: skipped :: !(skipped) && (lock == NONE || lock == _pid) -> lock = _pid :: rollBack fi
#define try(lock, skipped) refuseIf(!(skipped) && lock != NONE); lock = (skipped -> lock : _pid)
#define commit(effects) atomic { if :: d_step { effects; endTransaction() }; goto idle :: rollBack fi }

/* A client may use any lease that it was ever given, also one that has long ended. */
inline pickLease() {
  if :: granted >= 1 -> lease = 1 :: granted >= 2 -> lease = 2 fi
}

/* It records only what some part of this run reads, which keeps the number of states down. */
inline write(writer) {
  changed[1] = stands[1] && WITH(SAVE);
  changed[2] = stands[2] && WITH(SAVE);
  overwritten = (overwritten || writer != owner) && WITH(FINISH) && WITH(GUARD);
  matches = !WITH(NEXT)
}

/*
 * `LeaseTable.confirm` and `entity_lock.is_over`. `over` says that a session has looked expired. Its row is read again
 * under a lock, which waits for a heartbeat that is still committing.
 */
inline confirm(skipped) {
  !over || skipped || !heartbeating;
  over = over && (skipped || lapsed);
  treatedAsEnded = treatedAsEnded || over
}

/* The guard trigger, which runs after the statement has written its rows. It passes over the writer's own lease. */
inline guard() {
  atomic {
    over = WITH(GUARD) && STANDING != NONE && STANDING != lease;
    refuseIf(over && !looksExpired(STANDING))
  };
  if
  :: atomic { over -> confirm(WITHOUT(GUARD_CONFIRMS)); refuseIf(!over); over = false }
  :: else
  fi
}

/* ---- The service ---- */

inline insertLease(holder) {
  require(exclusion, !ANY_LIVE);
  granted++;
  stands[granted] = true; session[granted] = holder;
  owner = granted; overwritten = false
}

inline deleteLease(ended) {
  stands[ended] = false; changed[ended] = false
}

#define takeTurn await(turnLock, WITHOUT(GRANTS_TAKE_TURNS))

/* `requireUnentered`, and then the row locks. Neither waits. */
inline lockRows() {
  atomic { try(pathLock, WITHOUT(GRANT_TRIES_PATH)) };
  atomic { try(rowLock, WITHOUT(GRANT_LOCKS_ROWS)) }
}

/* `LeaseTable.judge`: sets `other` to the lease in the way, and `over` if that has expired. */
inline judge() {
  atomic { other = STANDING; over = other != NONE && looksExpired(other) };
  atomic { confirm(WITHOUT(GRANT_CONFIRMS)) }
}

/* `LeaseGranter`, with a plain request, with `takeOver` or with `next`. Both sessions belong to one user. */
inline grant(part) {
  atomic {
    WITH(part) && (part != NEXT || matches);
    takeTurn;
    if :: !lapsed -> asker = 0 :: asker = 1 fi
  };
  judge();
  if
  :: atomic { other != NONE && !over && session[other] == asker -> refuseIf(part != GRANT) };
    /* The session has this lock already, and is handed the entity as it is now. */
    lockRows();
    atomic { await(leaseLock[other], false); refuseIf(!looksLive(other)) };
    commit(changed[other] = false; regranted[other] = WITHOUT(ABORT_KEEPS_LEASE))
  :: atomic {
      other == NONE || over || session[other] != asker;
      refuseIf(granted == LEASES || (other != NONE && !over && part != TAKE_OVER))
    };
    lockRows();
    atomic {
      refuseIf(part == NEXT && !matches && !WITHOUT(NEXT_CHECKS_AGAIN));
      other = (!over && WITHOUT(TAKE_OVER_ENDS_LEASE) -> NONE : other);
      await(leaseLock[other], other == NONE)
    };
    /* A request that is aborted before its commit rolls back. One that is aborted later leaves its lease standing. */
    commit(require(nextMatches, part != NEXT || matches); deleteLease(other); insertLease(asker))
  fi
}

/* What must not follow an aborted request: its retry may have been given the same lease by the other instance. */
inline takeBack() {
  atomic { WITHOUT(ABORT_KEEPS_LEASE) && STANDING != NONE -> lease = STANDING; await(leaseLock[lease], false) };
  commit(require(lockStands, !regranted[lease]); deleteLease(lease))
}

/* `UncontestedGranter`, with a request of each session in one transaction. */
inline grantTogether() {
  atomic { WITH(SHARED_GRANT) -> takeTurn; if :: !lapsed -> asker = 0 :: asker = 1 fi };
  atomic { refuseIf(STANDING != NONE || granted == LEASES) };
  lockRows();
  commit(insertLease(asker); if :: WITHOUT(SHARED_GRANT_TAKES_ONE) && granted < LEASES -> insertLease(1 - asker) :: else fi)
}

/* `LeaseGranter.implicitly`: a write with a version and no lock. It compares the version under the row locks. */
inline writeOptimistically() {
  atomic { WITH(OPTIMISTIC) -> takeTurn };
  atomic { try(pathLock, false) };
  judge();
  atomic { refuseIf(other != NONE && !over); await(leaseLock[other], other == NONE) };
  atomic { try(rowLock, false) };
  commit(deleteLease(other); require(exclusion, !ANY_LIVE); owner = NONE; write(NONE))
}

/* `LeaseSaver` */
inline save(keepLock) {
  atomic { WITH(SAVE) && (!keepLock || WITH(KEEP_LOCK)) && granted > 0 -> pickLease(); await(rowLock, WITHOUT(SAVE_LOCKS_ROWS)) };
  atomic { refuseIf(!looksLive(lease) || (changed[lease] && !WITHOUT(SAVE_COMPARES_VERSION))) };
  /* `endBySave` or `amend`. From here on nobody can break or reap the lease before the commit. */
  atomic {
    await(leaseLock[lease], WITHOUT(SAVE_HOLDS_LEASE));
    refuseIf(!looksLive(lease));
    /* Even a save that had not locked its rows would lock them by writing them. */
    await(rowLock, false)
  };
  commit(
    require(exclusion, stands[lease] && owner == lease);
    require(noLostUpdate, !changed[lease]);
    require(storedOnce, !saved[lease]);
    write(lease);
    if :: keepLock -> changed[lease] = false :: else -> saved[lease] = true; deleteLease(lease) fi
  )
}

/* `LeaseTable.end`, for an unlock and for a break. */
inline unlockOrBreak() {
  atomic { WITH(BREAK) && STANDING != NONE -> lease = STANDING; await(leaseLock[lease], false) };
  commit(deleteLease(lease))
}

/* `LeaseTable.reap` */
inline reap() {
  atomic { WITH(REAPER) && STANDING != NONE && looksExpired(STANDING) -> lease = STANDING; over = true };
  atomic { confirm(WITHOUT(REAPER_CONFIRMS)); refuseIf(!over) };
  atomic { await(leaseLock[lease], false) };
  commit(deleteLease(lease))
}

proctype Instance() {
  VARIABLES;
idle:
  if
  :: grant(GRANT)
  :: grant(TAKE_OVER)
  :: grant(NEXT)
  :: grantTogether()
  :: takeBack()
  :: writeOptimistically()
  :: save(false)
  :: save(true)
  :: unlockOrBreak()
  :: reap()
  fi
}

/* `SessionStore.use`. Its statement locks the session's row, and then reads the clock. The commit may come much later. */
proctype Heartbeats() {
  do
  :: if
    :: atomic { !lapsed -> heartbeating = true }
    :: WITHOUT(HEARTBEAT_READS_CLOCK_LAST) && !lapsed; heartbeating = true
    fi;
    atomic {
      if :: require(finalExpiry, !treatedAsEnded); lapsed = false :: skip /* It rolls back. */ fi;
      heartbeating = false
    }
  od
}

proctype Clock() {
  do :: atomic { !lapsed -> lapsed = true } od
}

/* ---- Other applications ---- */

/* `entity_lock.lease_to_enter`, or `check_lease` on SQL Server. */
inline checkLease(skipped) {
  atomic { refuseIf(!skipped && !stands[lease]); over = !skipped && looksExpired(lease) };
  if
  :: atomic { over -> confirm(WITHOUT(ENTER_CONFIRMS)); refuseIf(over) }
  :: else
  fi
}

/* `entity_lock.enter`, the application's writes, and perhaps `entity_lock.finish`. Nothing compares a version. */
inline saveWithOwnSql(part) {
  /* The check that `enter` makes before it waits is left out. It only refuses sooner. */
  atomic { WITH(part) && granted > 0 -> pickLease(); await(pathLock, WITHOUT(ENTER_HOLDS_PATH)) };
  checkLease(WITHOUT(ENTER_CHECKS_LEASE));
  atomic { await(rowLock, false) };
  guard();
  if
  :: part == FINISH && !WITHOUT(FINISH_ENDS_LEASE) ->
    checkLease(WITHOUT(FINISH_CHECKS_LEASE));
    atomic { await(leaseLock[lease], false); refuseIf(!stands[lease]) }
  :: else
  fi;
  commit(
    require(exclusion, owner == lease);
    /* Without `finish` or without the guard, only the application's own concurrency token notices plain SQL. */
    require(noLostUpdate, !(part == FINISH && overwritten));
    require(storedOnce, !(part == FINISH && saved[lease]));
    write(lease);
    saved[lease] = saved[lease] || part == FINISH;
    if :: leaseLock[lease] == _pid -> deleteLease(lease) :: else fi
  )
}

/* A write with no lock. An update locks its row by itself, and the guard locks the parent of an inserted row. */
inline writePlainly() {
  atomic { WITH(PLAIN_SQL) -> await(rowLock, WITHOUT(GUARD_LOCKS_PARENT)) };
  guard();
  commit(require(guardHolds, !(WITH(GUARD) && ANY_LIVE)); write(NONE))
}

proctype Application() {
  VARIABLES;
idle:
  if
  :: saveWithOwnSql(ENTER)
  :: saveWithOwnSql(FINISH)
  :: writePlainly()
  fi
}

init {
  atomic {
    /* CHOSEN has a 0 or a 1 for each name of the mtype. Spin numbers those from the last to the first. */
    c_code {
      const char *flags = getenv("CHOSEN");
      for (int at = 0; flags[at]; at++) chosen[strlen(flags) - at] = flags[at] == '1';
    };
    run Instance(); run Instance(); run Application();
    if :: WITH(SECOND_APPLICATION) -> run Application() :: else fi;
    if :: WITH(EXPIRY) -> run Heartbeats(); run Clock() :: else fi
  }
}
