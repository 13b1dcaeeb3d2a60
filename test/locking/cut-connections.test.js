import { eventually } from '../support/api.js';
import { either, isLockTimeout, useDatabase } from '../support/database.js';
import { startProxy } from '../support/proxy.js';
import { strategies, withService } from '../support/service.js';

// The fault runs need their own PostgreSQL. This small one runs on whichever server the suite is given.

const CUTS = 20;
const SAVES = 20;
/** Of the service's requests to the database. A prime, so that the cuts fall on every step of a save. */
const CUT_EVERY = 53;

const schema = `
CREATE TABLE tallies (id int NOT NULL PRIMARY KEY, saves int NOT NULL);
CREATE TABLE copies (tally int NOT NULL PRIMARY KEY REFERENCES tallies (id), saves int NOT NULL);
CREATE TABLE marks (tally int NOT NULL REFERENCES tallies (id), mark int NOT NULL, PRIMARY KEY (tally, mark));
INSERT INTO tallies VALUES (1, 0), (2, 0);
INSERT INTO copies VALUES (1, 0), (2, 0);`;

const children = { copy: { table: 'copies', one: true }, marks: { table: 'marks' } };
const model = { entities: { tallies: { table: 'tallies', children } } };

/** Each save counts itself in two tables and leaves its mark in a third. */
const edited = ({ saves, copy, marks }, mark) => ({
  saves: saves + 1,
  copy: { saves: copy.saves + 1 },
  marks: [...marks, { mark }],
});
const isSaved = (outcome) => outcome.startsWith('saved');
const isWhole = ({ saves, copy, marks }) => saves === copy.saves && saves === marks.length;

describe.each(strategies)('connections that are cut under %s', (strategy) => {
  const database = useDatabase(schema);

  test('no acknowledged save is lost, no refused one is stored, and none is seen in part', async () => {
    const proxy = await startProxy(database);
    await withService({ url: proxy.url }, { strategy, model }, async (api) => {
      const outcomes = new Map();
      const seen = [];
      const statuses = new Set();
      const marksThat = (test) => [...outcomes].filter(([, outcome]) => test(outcome)).map(([mark]) => mark);
      let [requests, marks] = [0, 0];
      const done = () => requests === CUTS * CUT_EVERY && marksThat((outcome) => outcome === 'saved').length >= SAVES;
      const answer = async (request) => {
        const { status, body } = await request;
        statuses.add(status);
        return { ok: status < 300, body };
      };
      const write = async (request) => {
        const { ok, body } = await answer(request);
        return ok ? 'saved' : body.code;
      };

      const byLock = (session) => async (id, mark) => {
        const { ok, body: lock } = await answer(session.tryLock(`tallies/${id}`, { waitMs: 500 }));
        if (!ok) return 'not sent';
        const [{ path, data }] = lock.entities;
        seen.push(data);
        const outcome = await write(session.save(lock, { path, data: edited(data, mark) }));
        if (outcome !== 'saved') await answer(session.delete(`/v1/locks/${lock.id}`));
        return outcome;
      };
      const byVersion = async (id, mark) => {
        const { ok, body } = await answer(api.get(`/v1/entities/tallies/${id}`));
        if (!ok) return 'not sent';
        seen.push(body.data);
        return write(api.put(body.path, edited(body.data, mark), body.version));
      };
      const outsider = await database.outsider();
      const bySql = async (id, mark) => {
        // Paced by the others, or on a slow server it would overtake every one of their saves.
        await eventually(() => marks > mark + 10 || done(), Infinity);
        try {
          await outsider.query('BEGIN TRANSACTION');
          await outsider.query(`UPDATE tallies SET saves = saves + 1 WHERE id = ${id}`);
          await outsider.query(`UPDATE copies SET saves = saves + 1 WHERE tally = ${id}`);
          await outsider.query(`INSERT INTO marks VALUES (${id}, ${mark})`);
          await outsider.query('COMMIT');
          return 'saved outside';
        } catch (error) {
          if (!isLockTimeout(error)) throw error;
          await outsider.query(either('ROLLBACK', 'IF @@TRANCOUNT > 0 ROLLBACK'));
          return 'locked';
        }
      };

      const sessions = await Promise.all(['a', 'b', 'c'].map((user) => api.session(user)));
      proxy.cutAfter = () => requests < CUTS * CUT_EVERY && ++requests % CUT_EVERY === 0;
      await Promise.all(
        [...sessions.map(byLock), byVersion, bySql].map(async (edit, client) => {
          let id = 1 + (client % 2);
          while (!done()) {
            const mark = ++marks;
            const outcome = await edit(id, mark);
            outcomes.set(mark, outcome);
            // A client that is in doubt may still hold its lock, and gets it again by asking for the same.
            if (isSaved(outcome)) id = 3 - id;
          }
        }),
      );

      const final = [];
      for (const id of [1, 2])
        final.push(await eventually(async () => (await api.get(`/v1/entities/tallies/${id}`)).body.data));
      const stored = new Set(final.flatMap((data) => data.marks.map(({ mark }) => mark)));
      expect(marksThat(isSaved).filter((mark) => !stored.has(mark))).toEqual([]);
      const refused = marksThat((outcome) => !isSaved(outcome) && outcome !== 'outcome-unknown');
      expect(refused.filter((mark) => stored.has(mark))).toEqual([]);
      expect([...seen, ...final].filter((data) => !isWhole(data))).toEqual([]);
      expect([...statuses].filter((status) => ![200, 201, 204, 409, 412, 423, 503].includes(status))).toEqual([]);
    }).finally(() => proxy.close());
  });
});
