/** For each fast path: the strategies whose cycle uses it, and the change to a compiled file that switches it off. */
export const fastPaths = {
  'write-ahead saves': {
    strategies: ['transaction', 'lease'],
    file: 'dialects/postgres/postgres-dialect.js',
    replace: ['writesAhead = true', 'writesAhead = false'],
  },
  'shared grants': {
    strategies: ['lease'],
    file: 'locking/lease/grant/uncontested-granter.js',
    replace: ['request.paths.length === 1 &&', 'false &&'],
  },
  'the short way for uncontested grants': {
    strategies: ['lease'],
    file: 'locking/lease/grant/lease-granter.js',
    replace: ['granted = expectsNobody &&', 'granted = false &&'],
  },
  // The parts `editors` and `leases` measure these two.
  'paced heartbeats': {
    strategies: [],
    file: 'locking/lease/session-store.js',
    replace: [/HEARTBEAT_PACE_MS = \d+/, 'HEARTBEAT_PACE_MS = 0'],
  },
  'the reused count': {
    strategies: [],
    file: 'locking/lease/grant/lease-count.js',
    replace: [/MANY = \d+/, 'MANY = Infinity'],
  },
};
