import { expectStatus } from '../../support/api.js';
import { either, engine } from '../../support/database.js';

export const describeOnPostgres = engine === 'postgres' ? describe : describe.skip;
export const testOnPostgres = engine === 'postgres' ? test : test.skip;

export const key = 'int NOT NULL PRIMARY KEY';
export const flag = either('boolean', 'bit');
export const moment = either('timestamp(3)', 'datetime2(3)');

/** A statement that SQL Server wants in a batch of its own. */
export const alone = (statement) => either(`${statement};`, `\nGO\n${statement}\nGO\n`);

export const create = (api, type, data) => expectStatus(201, api.create(type, data));
export const change = async (api, path, data) => (await expectStatus(200, api.change(path, data))).data;
export const remove = async (api, path) => api.remove(path, (await api.read(path)).version);
export const listed = async (api, type) =>
  (await expectStatus(200, api.get(`/v1/entities/${type}`))).items.map((item) => item.path);

/** Locks a path, saves one change to it, and leaves no lock behind. */
export async function lockAndSave(session, change) {
  const lock = await session.lock(change.path);
  const reply = await session.save(lock, change);
  if (reply.status !== 200) await session.unlock(lock);
  return reply;
}

export async function rowsOf(database, tables) {
  const rows = {};
  for (const table of tables)
    rows[table] = (await database.query(`SELECT * FROM ${table}`)).map((row) => JSON.stringify(row)).sort();
  return rows;
}

/** The problem of a request that must get one of these statuses and leave the tables as they were. */
export async function refusal(database, tables, statuses, request) {
  const before = await rowsOf(database, tables);
  const { status, body } = await request();
  if (![statuses].flat().includes(status))
    throw new Error(`Expected ${statuses}, got ${status}: ${JSON.stringify(body)}`);
  expect(await rowsOf(database, tables)).toEqual(before);
  return body;
}
