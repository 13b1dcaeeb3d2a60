import { expectStatus } from '../support/api.js';
import { either, engine, types, useDatabase } from '../support/database.js';
import { useService } from '../support/service.js';
import { at, breakLock, edit, errorOf, field, press, save, sees, useBrowser } from './browser.js';

const visit = useBrowser();
const text = types.text(60);
const database = useDatabase(`
  ${either(`CREATE TYPE mood AS ENUM ('calm', 'busy');`, '')}
  CREATE TABLE sites (region ${text}, code integer, name ${text}, PRIMARY KEY (region, code));
  CREATE TABLE addresses (region ${text}, code integer, street ${text}, town ${text},
    PRIMARY KEY (region, code), FOREIGN KEY (region, code) REFERENCES sites);
  CREATE TABLE racks (id ${types.id} PRIMARY KEY, region ${text} NOT NULL, code integer NOT NULL, label ${text},
    FOREIGN KEY (region, code) REFERENCES sites);
  CREATE TABLE slots (rack_id integer REFERENCES racks, slot integer, content ${text}, PRIMARY KEY (rack_id, slot));
  CREATE TABLE samples (id integer PRIMARY KEY, touched ${text}, absent ${text}, blank ${text}, lines ${text},
    "constructor" ${text}, huge numeric(38, 10), wide bigint, ratio real, tag ${types.uuid},
    moment ${either('timestamp(6)', 'datetime2(6)')}, flag ${either('boolean', 'bit')},
    bytes ${either('bytea', 'varbinary(20)')} ${either(', document json, list numeric[], mood mood, span interval', '')});
`);
const racks = { table: 'racks', children: { slots: { table: 'slots' } } };
const sites = { table: 'sites', children: { address: { table: 'addresses', one: true }, racks } };
const api = useService(database, { model: { entities: { sites, samples: { table: 'samples' } } } });

const create = (type, data) => expectStatus(201, api.create(type, data));

async function editing(path) {
  const page = await visit(at(api, path), 'Accounts');
  await edit(page);
  return page;
}

async function createSample(id) {
  await create('samples', {
    id,
    blank: '',
    lines: 'one\r\ntwo\r\n',
    huge: '1234567890123456789012345678.0123456789',
    wide: '9223372036854775807',
    ratio: 0.1,
    tag: '123e4567-e89b-12d3-a456-426614174000',
    moment: '2021-03-28T02:30:00.123456',
    bytes: 'AQID/w==',
  });
  if (engine === 'postgres')
    await database.query(`UPDATE samples SET document = '{"n":  12345678901234567890.10}', list = '{1.10,NULL}'`);
  return api.data(`samples/${id}`);
}

test('three levels, a `one` child and composite natural keys are created and changed', async () => {
  const page = await visit(`${api.url}/#/new/sites`, 'Accounts');
  await field(page, 'Region').fill('a/b, 50% ü?#');
  await field(page, 'Code').fill('1');
  await press(page, 'Add Address');
  await field(page, 'Address, Street').fill('Dock Road');
  await press(page, 'Add row to Racks');
  for (const slot of [1, 2]) {
    await press(page, 'Add row to Racks row 1, Slots');
    await field(page, `Racks row 1, Slots row ${slot}, Slot`).fill(String(slot));
  }
  await save(page);
  const path = `sites/${encodeURIComponent('a/b, 50% ü?#')},1`;
  expect(await api.data(path)).toMatchObject({
    address: { street: 'Dock Road' },
    racks: [{ slots: [{ slot: 1 }, { slot: 2 }] }],
  });

  await page.getByRole('link', { name: 'Back to the list' }).click();
  await page.getByRole('link', { name: 'a/b, 50% ü?#, 1' }).click();
  await edit(page);
  await press(page, 'Remove Address');
  await press(page, 'Remove Racks row 1, Slots row 1');
  await field(page, 'Racks row 1, Slots row 2, Content').fill('x'.repeat(61));
  await press(page, 'Save');
  expect(await errorOf(page, 'Racks row 1, Slots row 2, Content')).toMatch(/61 characters/);
  await field(page, 'Racks row 1, Slots row 2, Content').fill('Cables');
  await save(page);
  expect(await api.data(path)).toMatchObject({ address: null, racks: [{ slots: [{ slot: 2, content: 'Cables' }] }] });
});

test('two people who each add the `one` child end up with one, merged', async () => {
  const { path } = await create('sites', { region: 'north', code: 2 });
  const page = await editing(path);
  await press(page, 'Add Address');
  await field(page, 'Address, Street').fill('My street');
  await breakLock(api, page);
  await api.change(path, { address: { town: 'Their town' } });
  await press(page, 'Lock again');
  await sees(page, 'Their town');
  await save(page);
  expect((await api.data(path)).address).toMatchObject({ street: 'My street', town: 'Their town' });
});

test('rows of a long nested table that are not on screen are kept', async () => {
  const many = Array.from({ length: 230 }, (_, slot) => ({ slot }));
  const { path } = await create('sites', { region: 'south', code: 3, racks: [{ slots: many }] });
  const page = await editing(path);
  await press(page, 'Next rows of Racks row 1, Slots');
  await field(page, 'Racks row 1, Slots row 150, Content').fill('Found');
  await save(page);
  const [{ slots }] = (await api.data(path)).racks;
  expect([slots.length, slots[149].content]).toEqual([230, 'Found']);
});

test('only the touched field is sent, also after a reload and after typing that was taken back', async () => {
  const before = await createSample(1);
  const page = await editing('samples/1');
  await field(page, 'Touched').fill('yes');
  for (const name of ['Absent', 'Blank', 'Lines', 'Huge', 'Moment']) {
    await field(page, name).press('1');
    await field(page, name).press('Backspace');
  }
  await page.reload();
  const [request] = await Promise.all([page.waitForRequest('**/save'), save(page)]);
  expect(request.postDataJSON().changes[0].data).toEqual({ touched: 'yes' });
  expect(await api.data('samples/1')).toEqual({ ...before, touched: 'yes' });
});

test('typed values are stored exactly, and NULL is told from empty text', async () => {
  await createSample(2);
  const page = await editing('samples/2');
  await press(page, 'NULL for Absent');
  await press(page, 'NULL for Blank');
  await field(page, 'Lines').fill('one\ntwo\nthree');
  await field(page, 'Constructor').fill(' padded ');
  await field(page, 'Huge').fill('9999999999999999999999999999.9999999999');
  await field(page, 'Wide').fill('-9223372036854775808');
  await field(page, 'Moment').fill('2021-03-28T02:30:00.123457');
  await field(page, 'Ratio').fill('');
  await field(page, 'Flag').selectOption('No');
  await save(page);
  expect(await api.data('samples/2')).toMatchObject({
    absent: '',
    blank: null,
    lines: 'one\r\ntwo\r\nthree',
    constructor: ' padded ',
    huge: '9999999999999999999999999999.9999999999',
    wide: '-9223372036854775808',
    moment: '2021-03-28T02:30:00.123457',
    ratio: null,
    flag: false,
  });
});

(engine === 'postgres' ? test : test.skip)('JSON, arrays, enums and intervals keep their digits', async () => {
  await createSample(3);
  const page = await editing('samples/3');
  expect(await field(page, 'Document').inputValue()).toBe('{"n":12345678901234567890.10}');
  await field(page, 'Document').fill('{"n":');
  await press(page, 'Save');
  expect(await errorOf(page, 'Document')).toBe('Is not valid JSON');
  await field(page, 'Document').fill('{"n":12345678901234567891.10}');
  await field(page, 'List').fill('[2.50, null]');
  await field(page, 'Mood').selectOption('busy');
  await field(page, 'Span').fill('P1DT2H');
  await save(page);
  expect(await database.query('SELECT document::text, list::text, mood, span::text FROM samples WHERE id = 3')).toEqual(
    [['{"n":12345678901234567891.10}', '{2.50,NULL}', 'busy', '1 day 02:00:00']],
  );
});
