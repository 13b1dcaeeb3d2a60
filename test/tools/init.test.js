import { parse } from 'yaml';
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

const run = (root) => cli.run(['init', '--root', root, '--database-url', database.url]);
const init = async (root) => (await run(root)).stdout;
const switchedOn = (model) => model.replace(/^( +)# /gm, '$1');

test('a line belongs to its sale, so deleting its article is refused', async () => {
  expect(Object.keys(parse(await init('sale')).entities.sale.children)).toEqual(['sale_line']);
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

test('a view is refused as a view', async () => {
  expect(await run('names')).toMatchObject({ code: 1, stderr: expect.stringContaining('is a view') });
});
