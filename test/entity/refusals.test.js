import { expectStatus } from '../support/api.js';
import { either, types, useDatabase } from '../support/database.js';
import { strategies, useService } from '../support/service.js';
import { change, create, key, testOnPostgres } from './schema-cases/schema-cases.js';

const { id, text } = types;
const letters = [...'ABCDEFGHIJKLMNOPQRSTUVWXYZ'];
const pairsOf = (characters) => characters.flatMap((first) => characters.map((second) => first + second));
const values = (codes) => codes.map((code) => `(0, '${code}')`).join();
const lowerCodes = pairsOf([...'0123456789', ...letters]).map((code) => code.toLowerCase());

const schema = `
CREATE TABLE heads (id ${key}, fixed int NULL);
CREATE TABLE lines (id ${id} PRIMARY KEY, head_id int NOT NULL REFERENCES heads (id), sku ${text(5)} NOT NULL,
  low int NULL, high int NULL, email ${text(20)} NULL, other_id int NULL REFERENCES heads (id),
  CONSTRAINT lines_sku UNIQUE (head_id, sku), CONSTRAINT low_below_high CHECK (low < high));
CREATE TABLE states (id ${id} PRIMARY KEY, head_id int NOT NULL REFERENCES heads (id), code varchar(2) NOT NULL UNIQUE);
CREATE INDEX states_head ON states (head_id);
CREATE TABLE tags (id ${id} PRIMARY KEY, head_id int NOT NULL REFERENCES heads (id), code varchar(2) NOT NULL UNIQUE);
CREATE INDEX tags_head ON tags (head_id);
CREATE TABLE hens (id ${id} PRIMARY KEY, egg_id int NOT NULL);
CREATE TABLE eggs (id ${key}, hen_id int NOT NULL CONSTRAINT eggs_hen REFERENCES hens (id));
ALTER TABLE hens ADD CONSTRAINT hens_egg FOREIGN KEY (egg_id) REFERENCES eggs (id);
INSERT INTO heads (id) VALUES (0);
INSERT INTO states (head_id, code) VALUES ${values(pairsOf(letters).filter((code) => !['AA', 'BB', 'QX'].includes(code)))};
INSERT INTO tags (head_id, code) VALUES ${values(lowerCodes.slice(2, 900))};
INSERT INTO tags (head_id, code) VALUES ${values(lowerCodes.slice(900))};
${either(
  `ALTER TABLE states ADD CHECK (code ~ '^[A-Z]{2}$');
   CREATE UNIQUE INDEX lines_email ON lines (lower(email));
   ALTER TABLE lines ADD late_id int REFERENCES heads (id) DEFERRABLE INITIALLY DEFERRED;`,
  `GO
   ALTER TABLE lines ADD lower_email AS LOWER(email) PERSISTED;
GO
   CREATE UNIQUE INDEX lines_email ON lines (lower_email) WHERE email IS NOT NULL;`,
)}`;

const children = {
  lines: { table: 'lines', foreignKey: ['head_id'] },
  states: { table: 'states' },
  tags: { table: 'tags' },
};
const hens = { table: 'hens', children: { eggs: { table: 'eggs' } } };
const model = { entities: { hens, heads: { table: 'heads', readOnly: ['fixed'], children } } };

describe.each(strategies)('under %s', (strategy) => {
  const database = useDatabase(schema);
  const api = useService(database, { strategy, model });
  let heads = 0;
  const head = (data) => create(api, 'heads', { id: ++heads, ...data });
  const faults = async (status, reply) =>
    (await expectStatus(status, reply)).errors.map(({ pointer, reason }) => `${pointer} ${reason}`);
  const faultsOfNew = (status, lines) => faults(status, api.create('heads', { id: ++heads, lines }));
  const skus = (...all) => all.map((sku) => ({ sku }));

  describe('a refusal points at the fields at fault', () => {
    test('for a duplicate among new rows, or with a stored one', async () => {
      expect(await faultsOfNew(409, skus('S1', 'S2', 'S1'))).toEqual(['/data/lines/2/sku duplicate']);
      const { path, data } = await head({ lines: skus('S0', 'S2', 'S1') });
      const renamed = (...all) => ({ lines: data.lines.map(({ id }, at) => ({ id, sku: all[at] })) });
      expect(await faults(409, api.change(path, renamed('S1', 'S3', 'S1')))).toEqual(['/data/lines/0/sku duplicate']);
      expect(await faults(409, api.change(path, renamed('S2', 'S0', 'S2')))).toEqual([
        expect.stringMatching(/lines\/[02]\/sku/),
      ]);
    });

    test('for a check over two columns', async () => {
      const lines = [
        { sku: 'S1', low: 1, high: 2 },
        { sku: 'S2', low: 2, high: 1 },
      ];
      expect(await faultsOfNew(422, lines)).toEqual(['/data/lines/1/low check', '/data/lines/1/high check']);
    });

    test('for a unique expression', async () => {
      await head({ lines: [{ sku: 'S1', email: 'Ann@x' }] });
      const lines = ['bob@x', 'ann@X', 'eve@x'].map((email, at) => ({ sku: `S${at}`, email }));
      expect(await faultsOfNew(409, lines)).toEqual(['/data/lines/1/email duplicate']);
    });

    testOnPostgres('for a deferred constraint, and at no row if it could be one of several', async () => {
      const { path, data } = await head({ lines: skus('S1') });
      const withNew = (own) => ({
        lines: [
          { id: data.lines[0].id, ...own },
          { sku: 'S2', late_id: 999 },
        ],
      });
      expect(await faults(422, api.change(path, withNew({ low: 1 })))).toEqual(['/data/lines/1/late_id no-target']);
      expect(await faults(422, api.change(path, withNew({ late_id: 0 })))).toEqual([expect.stringMatching(/^\/data /)]);
    });

    test('and blames a circle, not the user, for a link that could not be filled in', async () => {
      const { errors } = await expectStatus(422, api.create('hens', { egg_id: 1, eggs: [{ id: 1 }] }));
      expect(errors).toEqual([
        { pointer: expect.any(String), detail: expect.stringMatching(/No order of writes.*eggs_hen/) },
      ]);
    });

    test('with a reason for each kind', async () => {
      const { path } = await head({});
      expect(await faults(422, api.change(path, { fixed: 1, lines: [{ sku: null }, { sku: 'too long' }] }))).toEqual([
        '/data/fixed read-only',
        '/data/lines/0/sku required',
        '/data/lines/1/sku bad-value',
      ]);
      expect(await faultsOfNew(422, [{ sku: 'S1', other_id: 999 }])).toEqual(['/data/lines/0/other_id no-target']);
      const used = await head({});
      await head({ lines: [{ sku: 'S1', other_id: used.data.id }] });
      expect(await faults(422, api.remove(used.path, used.version))).toEqual([' in-use']);
    });
  });

  test.each([
    ['one pair of capitals is free', 'states', ['AA', 'BB']],
    ['every pair of letters and digits is taken', 'tags', ['00', '01']],
  ])('two short codes are swapped where %s', async (_, child, codes) => {
    const { path, data } = await head({ [child]: codes.map((code) => ({ code })) });
    for (const order of [codes.toReversed(), codes]) {
      const swapped = { [child]: data[child].map(({ id }, at) => ({ id, code: order[at] })) };
      expect(await change(api, path, swapped)).toMatchObject(swapped);
    }
  });
});
