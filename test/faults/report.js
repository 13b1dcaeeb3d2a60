import { indexJournal } from './checker/commits.js';
import { memoryTrends, MIB } from './checker/memory.js';

const SHOWN_VIOLATIONS = 5;

function tally(names) {
  const counts = new Map();
  for (const name of names) counts.set(name, (counts.get(name) ?? 0) + 1);
  return (
    [...counts]
      .map(([name, count]) => `${name} ${count}`)
      .sort()
      .join(', ') || 'none'
  );
}

export function printFigures({ writes, reads, grants, breaks, faults, journal, memory }) {
  const { commits } = indexJournal(journal);
  const withOutcome = (test) => writes.filter(({ outcome }) => test(outcome));
  const inDoubt = (outcome) => outcome === 'outcome-unknown' || outcome === 'no-reply';
  const fate = ({ op, outcome }) => `${outcome} (${commits.has(op) ? 'committed' : 'not committed'})`;
  const range = ({ early, late }) => `${(early / MIB).toFixed(1)} to ${(late / MIB).toFixed(1)} MiB`;
  const lines = [
    `saved: ${tally(withOutcome((outcome) => outcome === 'saved').map(({ via }) => via))}`,
    `refused: ${tally(withOutcome((outcome) => outcome !== 'saved' && !inDoubt(outcome)).map(({ outcome }) => outcome))}`,
    `in doubt: ${tally(withOutcome(inDoubt).map(fate))}`,
    `resent: ${tally(writes.filter(({ lastAnswer }) => lastAnswer).map(({ lastAnswer, replayed }) => (replayed ? 'replayed' : lastAnswer)))}`,
    `${withOutcome((outcome) => outcome === 'saved').filter(({ finishes }) => finishes).length} saves with finish, grants by ${tally(grants.map(({ how }) => how ?? 'path'))}`,
    `${grants.length} grants, ${breaks.length} breaks, ${reads.length} reads, ${journal.length} row writes`,
    `${faults.length} faults: ${tally(faults.map(({ kind }) => kind))}`,
    ...memoryTrends(memory).map(
      ({ life, samples, heap, rss }) => `${life}: live heap ${range(heap)}, RSS ${range(rss)}, ${samples} samples`,
    ),
  ];
  for (const line of lines) console.log(`  ${line}`);
}

export class Verdicts {
  passed = 0;
  failed = 0;

  add(name, violations) {
    this[violations.length === 0 ? 'passed' : 'failed']++;
    console.log(violations.length === 0 ? `ok    ${name}` : `FAIL  ${name} (${violations.length})`);
    for (const violation of violations.slice(0, SHOWN_VIOLATIONS)) console.log(`        ${violation}`);
  }
}
