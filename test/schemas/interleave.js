import { byTag, same } from './entities.js';
import { differences, entitiesAt } from './oracle.js';

/*
 * The oracle of an interleaving is the same two transactions, one after the other. Whatever was accepted must have left
 * the rows as some such order leaves them, and whatever was refused must have left nothing.
 */

/** The state with what differs from one run to the next made equal: generated keys, and the time of a soft delete. */
function repeatable({ schema, before }, state) {
  const keys = new Map();
  for (const { name, columns } of Object.values(schema.tables))
    for (const { id, tag } of state[name])
      if (columns.id.filled && !byTag(before[name], tag) && id !== tag) keys.set(id, `key of ${tag}`);
  const fixed = ([column, value]) => [column, column === 'gone' ? Boolean(value) : (keys.get(value) ?? value)];
  return Object.fromEntries(
    Object.entries(state).map(([table, rows]) => [
      table,
      rows.map((row) => Object.fromEntries(Object.entries(row).map(fixed))),
    ]),
  );
}

/** Whether the entities that the save writes are different in this state from what its client read. */
const isStale = ({ schema, before, edit }, state) =>
  edit.changes.some(({ path }) => !same(entitiesAt(schema, before, path), entitiesAt(schema, state, path)));

/** Every acceptable end, as `{saved, written, state}`. */
async function serialEnds(stage, trial, rival) {
  const { before, edit } = trial;
  const ends = [{ saved: false, written: false, state: before }];

  await stage.refill(before);
  if ((await stage.saveAlone(edit)).save === 'saved') {
    ends.push({ saved: true, written: false, state: await stage.dump() });
    if ((await stage.rivalAlone(rival)) === 'written')
      ends.push({ saved: true, written: true, state: await stage.dump() });
  }

  await stage.refill(before);
  let outdates = false;
  if ((await stage.rivalAlone(rival)) === 'written') {
    const state = await stage.dump();
    ends.push({ saved: false, written: true, state });
    // A save that follows a change which its client has not seen is the lost update itself.
    outdates = isStale(trial, state);
    if (!outdates && (await stage.saveAlone(edit)).save === 'saved')
      ends.push({ saved: true, written: true, state: await stage.dump() });
  }
  return { outdates, ends: ends.map((end) => ({ ...end, state: repeatable(trial, end.state) })) };
}

const REFUSALS = ['changed-outside', 'version-mismatch', 'not-found', 'locked', 'invalid', 'duplicate', 'forbidden'];

function judge(trial, { ends, outdates }, { save, rival, passed }, after) {
  const [saved, written] = [save === 'saved', rival === 'written'];
  if (!saved && !REFUSALS.includes(save)) return { fault: `answered ${save}` };
  const state = repeatable(trial, after);
  const fitting = ends.filter((end) => end.saved === saved && end.written === written);
  if (!fitting.some((end) => same(end.state, state))) {
    const details = fitting.map((end) => `Against one order: ${differences(end.state, state).join('; ')}`);
    return { fault: saved && written ? 'lost an update' : 'left a part of a refused write', details };
  }
  if (trial.schema.guard && trial.edit.via === 'lock' && outdates && written && passed && !saved)
    return { fault: 'let plain SQL past the guard' };
  if (saved)
    return {
      outcome: written ? 'both count' : rival === 'refused' ? 'the rival was refused' : "the rival's row was gone",
    };
  return { outcome: written ? 'the save was refused' : 'both were refused' };
}

/**
 * Plays a save against a rival: stopped before each of its round trips, with the rival committing early and late.
 * Yields `{outcome}` or `{fault, details}` for each.
 * @param roundTrips How many the save makes when it is alone.
 */
export async function* interleavings(stage, trial, rival, roundTrips) {
  const serial = await serialEnds(stage, trial, rival);
  // A rival that a constraint refuses in any order shows nothing.
  if (!serial.ends.some(({ written }) => written)) return;
  for (const late of [false, true]) {
    for (let stopAt = 0; ; stopAt++) {
      await stage.refill(trial.before);
      const result = await stage.interleave(trial.edit, rival, { stopAt, late, patience: stopAt + 2 * roundTrips });
      if (!result) break;
      yield { ...judge(trial, serial, result, await stage.dump()), ...result, stopAt, late };
      if (stopAt + 1 >= roundTrips) break;
    }
  }
}
