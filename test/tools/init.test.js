import { parse } from 'yaml';
import { columnNames } from '../../dist/cli/schema-commands.js';
import { Database } from '../../dist/database/database.js';
import { proposeModel } from '../../dist/tools/init/propose-model.js';
import { expectStatus } from '../support/api.js';
import { useCli } from '../support/cli.js';
import { babelfish, either, engine, types, useDatabase } from '../support/database.js';
import { withService } from '../support/service.js';

const { id, text, uuid } = types;
const time = either('timestamp', 'datetime2');
const key = 'id int NOT NULL PRIMARY KEY';
// Babelfish's sys.columns has names in lower case.
const [apiKey, updatedAt, userId] = ['ApiKey', 'UpdatedAt', 'UserID'].map((name) =>
  babelfish ? name.toLowerCase() : name,
);

const cli = useCli();
const database = useDatabase(
  `
  CREATE TABLE article (${key});
  CREATE TABLE sale (${key});
  CREATE TABLE sale_line (${key}, sale_id int NOT NULL REFERENCES sale (id) ON DELETE CASCADE, article_id int NOT NULL REFERENCES article (id));
  INSERT INTO article VALUES (1); INSERT INTO sale VALUES (1); INSERT INTO sale_line VALUES (1, 1, 1);

  CREATE TABLE firm (${key});
  CREATE TABLE firm_site (id ${id} UNIQUE, firm_id int NOT NULL REFERENCES firm (id), name ${text(9)} NOT NULL, PRIMARY KEY (firm_id, name));
  CREATE TABLE badge_reader (${key}, site_id int NULL REFERENCES firm_site (id) ON DELETE CASCADE);
  INSERT INTO firm VALUES (1); INSERT INTO firm_site (firm_id, name) VALUES (1, 'old'); INSERT INTO badge_reader VALUES (1, 1);

  CREATE TABLE clients (${key}, name ${text(9)} NOT NULL);
  CREATE TABLE bills (${key}, number ${text(9)} NOT NULL, client_id int NULL REFERENCES clients (id), remark ${text(9)} NULL,
    created_at ${time} NOT NULL DEFAULT '2024-05-06', updated_at ${time} NULL DEFAULT CURRENT_TIMESTAMP, bill_date date NULL, total decimal(9, 2) NULL);
  CREATE TABLE charges (${key}, bill_id int NULL REFERENCES bills (id) ON DELETE CASCADE, article_id int NOT NULL REFERENCES article (id));
  CREATE TABLE bill_items (${key}, bill_id int NULL REFERENCES bills (id), serial_number ${text(9)} NOT NULL UNIQUE);
  CREATE TABLE credit_notes (${key}, bill_id int NOT NULL REFERENCES bills (id), number ${text(9)} NOT NULL UNIQUE);
  CREATE TABLE credit_note_lines (${key}, credit_note_id int NOT NULL REFERENCES credit_notes (id));
  CREATE TABLE bill_claims (${key}, bill_id int NOT NULL REFERENCES bills (id) ON DELETE CASCADE, claim_no int NOT NULL UNIQUE);
  INSERT INTO bills (id, number) VALUES (1, 'B1'); INSERT INTO credit_notes VALUES (1, 1, 'C1');

  CREATE TABLE albums (${key});
  CREATE TABLE media (${key}, album int NOT NULL REFERENCES albums (id), position int NOT NULL, UNIQUE (album, position));
  CREATE TABLE tracks (${key}, medium int NOT NULL REFERENCES media (id), article_id int NOT NULL REFERENCES article (id), position int NOT NULL, UNIQUE (medium, position));
  CREATE TABLE boards (${key});
  CREATE TABLE widgets (${key}, board_id int NOT NULL REFERENCES boards (id) ON DELETE CASCADE);
  CREATE TABLE gauges (${key}, widget_id int NOT NULL REFERENCES widgets (id) ON DELETE CASCADE);
  CREATE TABLE digests (${key}, board_id int NOT NULL REFERENCES boards (id) ON DELETE CASCADE, name ${text(9)} NOT NULL UNIQUE);
  CREATE TABLE readers (${key}, digest_id int NOT NULL REFERENCES digests (id));
  CREATE TABLE countries ("CountryID" int NOT NULL PRIMARY KEY, "CountryType" ${text(9)} NULL);

  CREATE TABLE tenants (${key});
  CREATE TABLE addresses (${key});
  CREATE TABLE avatars (${key});
  CREATE TABLE users (${key}, tenant_id int NOT NULL REFERENCES tenants (id), address_id int NULL REFERENCES addresses (id),
    avatar_id int NOT NULL UNIQUE REFERENCES avatars (id), password_hash ${text(60)} NULL, "${apiKey}" ${text(60)} NULL,
    token_type ${text(9)} NULL, password_changed_at ${time} NULL, lock_version int NOT NULL DEFAULT 0,
    "${updatedAt}" ${time} NULL, updated_by ${text(60)} NULL, deleted_at ${time} NULL);
  CREATE TABLE phones (id ${uuid} NOT NULL PRIMARY KEY, version int NULL, tenant_id int NOT NULL REFERENCES tenants (id), user_id int NOT NULL REFERENCES users (id));
  CREATE TABLE orders (${key}, user_id int NOT NULL REFERENCES users (id) ON DELETE CASCADE);
  CREATE TABLE order_lines (${key}, order_id int NOT NULL REFERENCES orders (id));
  CREATE TABLE messages (${key}, sender int NOT NULL REFERENCES users (id), receiver int NOT NULL REFERENCES users (id));
  CREATE TABLE pages (${key}, created_by int NOT NULL REFERENCES users (id));
  CREATE TABLE desks (${key}, user_id int NULL REFERENCES users (id));
  CREATE TABLE user_sessions (${key}, user_id int NOT NULL REFERENCES users (id), secret ${text(60)} NOT NULL);
  CREATE TABLE user_logs (${key}, user_id int NOT NULL REFERENCES users (id));
  CREATE TABLE user_roles (user_id int NOT NULL REFERENCES users (id), role ${text(9)} NOT NULL);
  CREATE TABLE memos (${key}, owner_type ${text(20)} NOT NULL, owner_id bigint NOT NULL);
  CREATE TABLE badges (${key}, "${userId}" int NOT NULL);
  ${either(
    `CREATE TABLE visits (id int, year int, user_id int NOT NULL, PRIMARY KEY (id, year)) PARTITION BY LIST (year);
     CREATE TABLE visits_2024 PARTITION OF visits (FOREIGN KEY (user_id) REFERENCES users) FOR VALUES IN (2024);`,
    '',
  )}
  INSERT INTO tenants VALUES (1); INSERT INTO avatars VALUES (1);
  INSERT INTO users (id, tenant_id, avatar_id, password_hash, "${apiKey}") VALUES (1, 1, 1, 'hashed', 'hashed');
  INSERT INTO memos VALUES (1, 'User', 1), (2, 'Sale', 1);
  GO
  CREATE VIEW names AS SELECT id FROM users`.replace(/^ +GO$/m, either('', 'GO')),
);

let connection, catalogue, names;
beforeAll(async () => {
  connection = await Database.open(database.url, 1, { lock: 15_000, reply: 60_000 });
  [catalogue, names] = [await connection.dialect.readCatalogue(connection.query), await columnNames(connection)];
});
database.stops.push(() => connection.close());

const run = (root) => cli.run(['init', '--root', root, '--database-url', database.url]);
const init = (root) => proposeModel(catalogue, names, root);
const tree = ({ children = {} }) =>
  Object.fromEntries(Object.entries(children).map(([name, each]) => [name, tree(each)]));
const switchedOn = (model) => model.replace(/^( +)# /gm, '$1');

test('a line belongs to its sale, so deleting its article is refused', async () => {
  expect(Object.keys(parse((await run('sale')).stdout).entities.sale.children)).toEqual(['sale_line']);
  const model = await init('article');
  expect(model).toContain('# sale_line: # it has another owner: sale (sale_id)');
  await withService(database, { model: cli.file(model) }, async (api) => {
    const session = await api.session('a');
    await expectStatus(422, session.save(await session.lock('article/1'), { path: 'article/1', delete: true }));
  });
  expect(await database.value('SELECT COUNT(*) FROM sale_line')).toEqual(either('1', 1));
});

test('a row that others know by a generated id is renamed in place, though its name is its primary key', async () => {
  await withService(database, { model: cli.file(await init('firm')) }, async (api) => {
    await expectStatus(200, api.change('firm/1', { firm_site: [{ id: 1, name: 'new' }] }));
    expect((await api.data('firm/1/firm_site/1')).name).toBe('new');
  });
  expect(await database.query('SELECT site_id FROM badge_reader')).toEqual([[1]]);
});

test('the model has what the root owns, hides secrets, and has the settings that names suggest', async () => {
  const model = await init('users');
  const schema = either('public', 'dbo');
  expect(parse(model).entities.users).toEqual({
    table: `${schema}.users`,
    hidden: ['password_hash', apiKey],
    maintained: { lock_version: 'counter', [updatedAt]: 'updatedAt' },
    softDelete: 'deleted_at',
    children: { phones: { table: `${schema}.phones`, maintained: { id: 'uuid' } } },
  });
  await withService(database, { model: cli.file(model) }, async (api) => {
    expect(JSON.stringify(await api.read('users/1'))).not.toContain('hashed');
  });
});

test('each doubtful child is a comment with its reason, and the model loads with all of them switched on', async () => {
  const model = await init('users');
  const reasons = Object.fromEntries([...model.matchAll(/^ {6}# (\w+): # (.*)/gm)].map((match) => match.slice(1)));
  const expected = {
    addresses: /users points at it/,
    avatars: /users points at it/,
    badges: /UserID looks like a foreign key/i,
    desks: /can exist without a row of users/,
    memos: /serves several tables/,
    messages: /another owner: users/,
    orders: /document of its own/,
    pages: /created_by says who acted/,
    user_logs: /a log/,
    user_roles: /declares no key/,
    user_sessions: /credentials/,
    ...(engine === 'postgres' && { visits: /only its partitions have the foreign key/ }),
  };
  expect(reasons).toEqual(
    Object.fromEntries(Object.entries(expected).map(([name, reason]) => [name, expect.stringMatching(reason)])),
  );

  const whole = switchedOn(switchedOn(model));
  const { maintained, children } = parse(whole).entities.users;
  expect([maintained.updated_by, children.phones.maintained.version]).toEqual(['updatedBy', 'counter']);
  expect(children).toMatchObject({
    orders: { children: { order_lines: {} } },
    user_roles: { key: ['user_id', 'role'] },
    user_sessions: { hidden: ['secret'] },
  });
  await withService(database, { model: cli.file(whole) }, async (api) => {
    expect((await api.read('users/1')).data).toMatchObject({ memos: [{ id: 1 }], avatars: { id: 1 }, addresses: null });
  });
});

test.each([
  ['bills', 'lines whose foreign key is nullable', { charges: {}, bill_items: {} }],
  ['albums', 'rows that have a position in their parent', { media: { tracks: {} } }],
  ['boards', 'what cascades, unless it has a name and parts of its own', { widgets: { gauges: {} } }],
])('the parts of %s are %s', async (root, _, parts) => {
  expect(tree(parse(await init(root)).entities[root])).toEqual(parts);
});

test("a credit note is a document of its own, so its bill's delete is refused", async () => {
  const model = await init('bills');
  expect(model).toMatch(/# credit_notes: # it may be a document of its own[^]*# +credit_note_lines:/);
  expect(model).toMatch(/# bill_claims: # .* a unique .?claim_no/);
  await withService(database, { model: cli.file(model) }, async (api) => {
    const session = await api.session('a');
    await expectStatus(422, session.save(await session.lock('bills/1'), { path: 'bills/1', delete: true }));
  });
  expect(await database.query('SELECT number FROM credit_notes')).toEqual([['C1']]);
});

test('a time that has a default is left to it, and the list has what people look for', async () => {
  const model = await init('bills');
  const { readOnly, maintained, list } = parse(model).entities.bills;
  expect({ readOnly, maintained, list }).toEqual({
    readOnly: ['created_at'],
    list: { columns: ['number', 'client_id', 'bill_date', 'total'], search: ['number'] },
  });
  expect(model).toContain('# updated_at: updatedAt # if the column holds UTC');
  await withService(database, { model: cli.file(model) }, async (api) => {
    await expectStatus(201, api.create('bills', { id: 2, number: 'B2' }));
    expect((await api.data('bills/2')).created_at).toMatch(/^2024-05-06T00:00:00/);
  });
});

test("a table's own key beside a type column is no sign that it serves other tables", async () => {
  expect(await init('users')).not.toContain('countries');
});

describe('what `serve` would refuse', () => {
  const obstacle = { cause: 'is in the way' };

  /** Only Microsoft's server has such tables and columns, so the catalogue's description is changed. */
  function initWith(root, tableName, columnName) {
    async function describe(listed) {
      const table = await catalogue.describe(listed);
      if (table.name !== tableName) return table;
      if (!columnName) return { ...table, obstacle };
      return {
        ...table,
        columns: table.columns.map((each) => (each.name === columnName ? { ...each, obstacle } : each)),
      };
    }
    return proposeModel({ ...catalogue, describe }, names, root);
  }

  test('a table is left out, with the cause', async () => {
    const model = await initWith('albums', 'tracks');
    expect(tree(parse(model).entities.albums)).toEqual({ media: {} });
    expect(model).toMatch(/^# - \w+\.tracks: it is in the way$/m);
  });

  test.each(['number', 'client_id', 'created_at'])('the column %s is hidden, and named nowhere else', async (name) => {
    const model = await initWith('bills', 'bills', name);
    const { hidden, list, references, readOnly } = parse(model).entities.bills;
    expect(hidden).toEqual([name]);
    expect(JSON.stringify([list, references, readOnly])).not.toContain(name);
    expect(model).toContain(`# ${name} is in the way`);
  });

  test.each(['id', 'album'])('a child that needs its column %s is left out, with all below it', async (name) => {
    const model = await initWith('albums', 'media', name);
    expect(tree(parse(model).entities.albums)).toEqual({});
    expect(model).toMatch(new RegExp(`^# - \\w+\\.media: .*\\b${name}\\b`, 'm'));
  });

  test('a root gives no model', () => expect(initWith('albums', 'albums')).rejects.toThrow(/albums is in the way/));
});

test('a view is refused as a view', async () => {
  expect(await run('names')).toMatchObject({ code: 1, stderr: expect.stringContaining('is a view') });
});
