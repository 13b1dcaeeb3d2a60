import { check } from './checker/check.js';
import { safeClients, WITH_UNSAFE_CLIENTS } from './clients/crowd.js';
import { gapsIn } from './coverage.js';
import { faultKinds, KINDS_NOT_RUN } from './injectors/schedule.js';
import { readOptions } from './options.js';
import { eventually } from './patience.js';
import { printFigures, Verdicts } from './report.js';
import { Scenario } from './scenario.js';

/** For each rule that the unsafe clients break, the violation that they are sure to cause. */
const EXPECTED_OF_UNSAFE = {
  'no-save-lost': /acknowledged/,
  'no-save-half-applied': /transactions/,
  'no-refused-save-committed': /refused/,
  'no-save-from-stale-version': /\(lock\)/,
  'no-read-torn': /part of/,
};

function catches(history) {
  const results = check(history, 'transaction');
  return Object.entries(EXPECTED_OF_UNSAFE).map(([rule, sign]) => [rule, results[rule].filter((v) => sign.test(v))]);
}

const verdicts = new Verdicts();
let scenario;
let aborted = false;

async function runFaults(strategy, { seed, saves, guarded, kinds = faultKinds(strategy), faults = kinds.length }) {
  const guard = guarded.includes(strategy);
  console.log(`${strategy}: seed ${seed}, ${saves} saves, ${faults} faults${guard ? ', with the guard' : ''}`);
  const startedAt = performance.now();
  const elapsed = () => `${Math.round((performance.now() - startedAt) / 1000)} s`;
  scenario = new Scenario(strategy, seed, guard);
  const history = await scenario.run(safeClients(strategy, guard), () =>
    scenario.injectFaults({ saves, faults, kinds }, ({ kind, service }, index) =>
      console.log(`  ${elapsed()}, ${scenario.workload.saves} saves: fault ${index + 1}, ${kind} (${service.name})`),
    ),
  );
  console.log(`  ended after ${elapsed()}`);
  printFigures(history);
  const results = { ...check(history, strategy), 'workload-is-complete': gapsIn(history, { saves, faults, strategy }) };
  for (const [rule, violations] of Object.entries(results)) verdicts.add(`${strategy}: ${rule}`, violations);
}

async function runUnsafe({ seed }) {
  console.log(`unsafe clients: seed ${seed}`);
  scenario = new Scenario('transaction', seed);
  // A torn read takes some luck, so this runs until there has been one. Only the finished history is judged.
  const history = await scenario.run(WITH_UNSAFE_CLIENTS, async () => {
    let saves = 0;
    await eventually(async () => {
      await scenario.reach((saves += 300));
      const { writes, reads } = scenario.history;
      const finished = { writes: writes.slice(0, -100), reads: [...reads] };
      await scenario.readDatabase();
      return catches({ ...scenario.history, ...finished }).every(([, found]) => found.length > 0);
    });
  });
  for (const [rule, found] of catches(history)) {
    verdicts.add(`unsafe clients are caught by ${rule}`, found.length > 0 ? [] : ['the checker found nothing']);
    if (found.length > 0) console.log(`        ${found.length} found, such as: ${found[0]}`);
  }
}

async function finish() {
  await scenario?.rig.close();
  console.log(`${verdicts.passed} passed, ${verdicts.failed} failed`);
  process.exit(verdicts.failed === 0 ? 0 : 1);
}

function abort(reason) {
  if (aborted) return;
  aborted = true;
  verdicts.add('the run came to its end', [reason]);
  void finish();
}

for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => abort(`interrupted by ${signal}`));
process.on('uncaughtException', (error) => abort(error.stack));

try {
  const options = readOptions(process.argv.slice(2));
  if (KINDS_NOT_RUN.length > 0)
    console.log(`NOT RUN, since they need control of the server: ${KINDS_NOT_RUN.join(', ')}`);
  for (const strategy of options.strategies) if (!aborted) await runFaults(strategy, options);
  if (options.unsafe && !aborted) await runUnsafe(options);
  if (!aborted) await finish();
} catch (error) {
  abort(error.message);
}
