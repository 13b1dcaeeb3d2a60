import { Random } from '../faults/random.js';
import { babelfish, either, useDatabase } from '../support/database.js';
import { strategies } from '../support/service.js';
import { withSchema } from './attempt.js';
import { fill } from './fill.js';
import { generateEdit } from './generate-edit.js';
import { generateSchema } from './generate-schema.js';
import { modelOf } from './model.js';
import { judge } from './oracle.js';
import { shrink } from './shrink.js';
import { createScript } from './sql.js';
import { addSurroundings } from './surroundings.js';

const setting = (name, fallback) => Number(process.env[`ENTITY_LOCK_SCHEMAS_${name}`] ?? fallback);
const USUAL_COUNT = 24;
/** The test's time-out would hide the fault. */
const SHRINK_MS = 30_000;
const seed = setting('SEED', 1);
/** The schemas to try: those listed in `ONLY`, or else the first `COUNT`. */
const numbers = process.env.ENTITY_LOCK_SCHEMAS_ONLY?.split(',').map(Number) ?? [
  ...Array(setting('COUNT', USUAL_COUNT)).keys(),
];
const edits = setting('EDITS', 25);

const EXPECTED_OUTCOMES = [
  'saved',
  'saved, where no plain order exists',
  'saved, with referential actions',
  'refused: invalid end state',
  'refused: held by another session',
  "refused: not the caller's type",
  "refused: another tenant's entity",
  "refused: reaches another tenant's row",
  ...either(['refused: dead end'], []),
];

const database = useDatabase('SELECT 1');
const outcomes = {};

/** In some checks of a foreign key, it puts the database's name twice before that of the referenced table. */
const failedInBabelfish = ({ body }) => babelfish && /relation "(el_[0-9a-f]+_)\1dbo\./.test(body?.detail);

/** Shrinks a failing trial, and describes it so that it can be repeated with or without this test. */
async function describeFault(number, strategy, failure) {
  let last = failure;
  const deadline = performance.now() + SHRINK_MS;
  await shrink(failure.trial, async (trial) => {
    if (performance.now() > deadline) return false;
    const result = await withSchema(database, strategy, trial.schema, trial.before, (attempt) => attempt(trial.edit));
    const verdict = judge(trial, result);
    if (verdict.fault === failure.verdict.fault) last = { trial, result, verdict };
    return last.trial === trial;
  });
  const { trial, result, verdict } = last;
  return [
    `The service ${verdict.fault}, under ${strategy}.`,
    ...(verdict.details ?? []),
    `Repeat with ENTITY_LOCK_SCHEMAS_SEED=${seed} ENTITY_LOCK_SCHEMAS_ONLY=${number} ENTITY_LOCK_SCHEMAS_EDITS=${edits}`,
    createScript(trial.schema, trial.before),
    ...(trial.schema.guard ? ['The guard is installed.'] : []),
    `Model: ${JSON.stringify(modelOf(trial.schema))}`,
    `Edit: ${JSON.stringify(trial.edit)}`,
    `Reply: ${result.status} ${JSON.stringify(result.body)}`,
    ...result.errors.map((line) => `Log: ${JSON.stringify(line)}`),
  ].join('\n');
}

test.each(numbers)(`random edits on schema %i of seed ${seed}`, async (number) => {
  const strategy = strategies[number % strategies.length];
  const random = new Random(seed, number);
  const tags = { last: 0 };
  const schema = generateSchema(random);
  let before = fill(schema, random, tags);
  addSurroundings(schema, before, number);
  const failure = await withSchema(database, strategy, schema, before, async (attempt) => {
    for (let made = 0; made < edits; made++) {
      const trial = { schema, before, edit: generateEdit(schema, before, random, tags) };
      const result = await attempt(trial.edit);
      const verdict = failedInBabelfish(result) ? { outcome: 'not judged: Babelfish failed' } : judge(trial, result);
      if (verdict.fault) return { trial, result, verdict };
      outcomes[verdict.outcome] = (outcomes[verdict.outcome] ?? 0) + 1;
      before = result.after;
    }
  });
  if (failure) throw new Error(await describeFault(number, strategy, failure));
});

(numbers.length * edits >= USUAL_COUNT * 25 ? test : test.skip)('every kind of outcome has occurred', () => {
  const lines = Object.keys(outcomes)
    .sort()
    .map((outcome) => `${String(outcomes[outcome]).padStart(8)} ${outcome}\n`);
  process.stdout.write(`Seed ${seed}, ${numbers.length} schemas, ${edits} edits each:\n${lines.join('')}`);
  expect(Object.keys(outcomes)).toEqual(expect.arrayContaining(EXPECTED_OUTCOMES));
});
