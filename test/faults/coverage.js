/** What a run failed to exercise. An empty history breaks no rule, so this keeps it from passing. */
export function gapsIn({ writes, grants, reads, faults, guard }, wanted) {
  const saved = writes.filter(({ outcome }) => outcome === 'saved');
  const savedBy = (via, level) => saved.some((write) => write.via === via && level.test(write.base[0].path));
  const underLock = saved.filter(({ via }) => via === 'lock');
  const needs = {
    [`${wanted.saves} saves`]: saved.filter(({ via }) => via === 'lock' || via === 'if-match').length >= wanted.saves,
    [`${wanted.faults} faults`]: faults.length >= wanted.faults,
    'a read': reads.length > 0,
    'a shared lock': grants.some(({ mode }) => mode === 'shared'),
    'a save of several paths': saved.some(({ base }) => base.length > 1),
    'two saves under one lock': new Set(underLock.map(({ lockId }) => lockId)).size < underLock.length,
    'a delete': saved.some(({ intent }) => Object.values(intent).includes(null)),
    'an insert': saved.some(({ intent, base }) => Object.keys(intent).some((path) => !base.some((b) => b.rows[path]))),
    'a replayed save': underLock.some(({ replayed }) => replayed),
    'a replayed create': saved.some(({ via, replayed }) => via === 'create' && replayed),
    'a lock by `next`': grants.some(({ how }) => how === 'next'),
    'a take-over': grants.some(({ how }) => how === 'take-over'),
  };
  if (wanted.strategy === 'lease') {
    needs['a save with `finish`'] = saved.some(({ finishes }) => finishes);
    if (guard) needs['a write that the guard refused'] = writes.some(({ outcome }) => outcome === 'guarded');
  }
  for (const via of ['lock', 'if-match', 'sql', ...(wanted.strategy === 'lease' ? ['enter'] : [])]) {
    needs[`a save of an order by ${via}`] = savedBy(via, /^orders\/\d+$/);
    needs[`a save of a line by ${via}`] = savedBy(via, /lines/);
  }
  return Object.keys(needs).flatMap((need) => (needs[need] ? [] : `the run lacks ${need}`));
}
