import { join, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import * as today from 'entity-lock';
import { Random } from '../faults/random.js';
import { engine, useDatabase } from '../support/database.js';
import { strategies } from '../support/service.js';
import { nodesOf } from './entities.js';
import { fill } from './fill.js';
import { generateEdit } from './generate-edit.js';
import { generateSchema } from './generate-schema.js';
import { interleavings } from './interleave.js';
import { modelOf } from './model.js';
import { generateRivals, positionsOf } from './rivals.js';
import { createScript } from './sql.js';
import { withStage } from './stage.js';
import { addSurroundings, tenantAt } from './surroundings.js';

const variable = (name) => process.env[`ENTITY_LOCK_INTERLEAVE_${name}`];
const USUAL_COUNT = 12;
const seed = Number(variable('SEED') ?? 1);
/** The schemas to try: those listed in `ONLY`, or else the first `COUNT`. */
const numbers = variable('ONLY')?.split(',').map(Number) ?? [...Array(Number(variable('COUNT') ?? USUAL_COUNT)).keys()];
const SAVES_PER_SCHEMA = 2;
const RIVALS_PER_SAVE = 3;
/** The folder of a built release, to try in place of this checkout. */
const release = variable('RELEASE');
const library = release ? await import(pathToFileURL(join(resolve(release), 'dist/index.js')).href) : today;

const counts = {};
const count = (name) => (counts[name] = (counts[name] ?? 0) + 1);

/** An edit of stored entities. Most lock less than a root, since only those have rows above and beside them. */
function generateSave(schema, state, random, tags) {
  const belowRoot = random.chance(75);
  for (let tries = 0; ; tries++) {
    const { changes, via, tenant, also } = generateEdit(schema, state, random, tags);
    if (changes[0].type) continue;
    const edit = { changes, via, tenant, also };
    const { within, above, beside } = positionsOf(schema, state, edit).positions;
    if (belowRoot && above.length === 0 && tries < 50) continue;
    const outside = [...above, ...beside];
    const amended = schema.hooks && random.pick(outside.length > 0 ? outside : within);
    return { ...edit, amended: amended?.row?.tag };
  }
}

/** The deletion of a part that its parent points at. It writes a row above the lock, and few random edits do. */
function generatePartDeletion(schema, state, random) {
  const part = random.pick(nodesOf(schema, state).filter(({ place }) => place.up && place.link.nullable));
  const via = random.pick(['lock', 'if-match']);
  return part && { changes: [{ path: part.path, delete: true }], via, tenant: tenantAt(schema, state, part.path) };
}

/** The rivals that aim at a pointer or at the hook's row come first, since few saves have them. */
function chooseRivals(trial, random, tags) {
  const rivals = random.shuffle(generateRivals(trial, random, tags));
  const isRare = ({ kind, position }) => /hook/.test(kind) || (/part/.test(kind) && position === 'above');
  return [...rivals.filter(isRare), ...rivals.filter((rival) => !isRare(rival))].slice(0, RIVALS_PER_SAVE);
}

function describeFault(number, strategy, { schema, before, edit }, rival, verdict) {
  const { fault, details = [], stopAt, late } = verdict;
  return [
    `The service ${fault}, under ${strategy}${schema.guard ? ' with the guard' : ''}.`,
    `Before round trip ${stopAt}, a rival that ${rival.kind} (${rival.position}) began, and it committed ${late ? 'late' : 'early'}.`,
    `Save: ${verdict.save}. Rival: ${verdict.rival}.`,
    ...details,
    `Repeat with ENTITY_LOCK_INTERLEAVE_SEED=${seed} ENTITY_LOCK_INTERLEAVE_ONLY=${number}`,
    `Rival: ${rival.sql}`,
    `Edit: ${JSON.stringify(edit)}`,
    `Model: ${JSON.stringify(modelOf(schema))}`,
    createScript(schema, before),
  ].join('\n');
}

// The round trips are stopped in PostgreSQL's driver, and the rows are put back in a way that only PostgreSQL has.
(engine === 'postgres' ? describe : describe.skip)('a save beside another transaction', () => {
  const database = useDatabase('SELECT 1');
  // Deadlocks between the two are expected, and each would otherwise take a second.
  beforeAll(() => database.query(`ALTER DATABASE ${database.name} SET deadlock_timeout = 20`));

  test.each(numbers)(`loses no update on schema %i of seed ${seed}`, async (number) => {
    const strategy = strategies[number % strategies.length];
    const random = new Random(seed, `interleaving ${number}`);
    const tags = { last: 0 };
    const schema = { ...generateSchema(random), hooks: random.chance(50) };
    const before = fill(schema, random, tags);
    addSurroundings(schema, before, number);
    if (release) schema.guard = false;
    if (nodesOf(schema, before).length === 0) return;

    const faults = [];
    await withStage(database, { library, strategy, schema, state: before }, async (stage) => {
      for (let saves = 0, tries = 0; saves < SAVES_PER_SCHEMA && tries < 20; tries++) {
        const edit =
          (tries === 0 && generatePartDeletion(schema, before, random)) || generateSave(schema, before, random, tags);
        const trial = { schema, before, edit };
        await stage.refill(before);
        const { save, roundTrips } = await stage.saveAlone(edit);
        if (save !== 'saved') continue;
        saves++;
        count('saves');
        for (const rival of chooseRivals(trial, random, tags)) {
          for await (const verdict of interleavings(stage, trial, rival, roundTrips)) {
            count('interleavings');
            count(
              verdict.fault ? `FAULT: ${verdict.fault}, to a rival that ${rival.kind}` : `outcome: ${verdict.outcome}`,
            );
            count(`rival's row: ${rival.position}`);
            if (verdict.fault) faults.push(describeFault(number, strategy, trial, rival, verdict));
          }
        }
      }
    });
    if (faults.length > 0) throw new Error(`${faults.length} interleaving(s) failed. The first:\n${faults[0]}`);
  });

  (numbers.length >= USUAL_COUNT ? test : test.skip)(
    'has met every kind of outcome, and rivals in every position',
    () => {
      const names = Object.keys(counts).sort();
      process.stdout.write(
        `Seed ${seed}, ${numbers.length} schemas:\n${names.map((name) => `${String(counts[name]).padStart(8)} ${name}\n`).join('')}`,
      );
      expect(names).toEqual(
        expect.arrayContaining([
          ...['both count', 'the save was refused', 'the rival was refused'].map((outcome) => `outcome: ${outcome}`),
          ...['within', 'above', 'beside'].map((position) => `rival's row: ${position}`),
        ]),
      );
    },
  );
});
