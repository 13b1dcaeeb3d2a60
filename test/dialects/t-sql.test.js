import { toBatches } from '../../dist/dialects/mssql/batch.js';
import { controlStatements } from '../../dist/dialects/mssql/control-statements.js';
import { serverFindings, tableFindings } from '../../dist/dialects/mssql/diagnose.js';
import { classify } from '../../dist/dialects/mssql/errors.js';
import { guardStatements } from '../../dist/dialects/mssql/guard-statements.js';
import { rowStatements } from '../../dist/dialects/mssql/row-statements.js';
import { buildModel } from '../../dist/model/build/build-model.js';
import { sourceOfConfig } from '../../dist/model/file/config.js';
import { parsePath } from '../../dist/model/path.js';
import { catalogue } from '../support/catalogue.js';

// What only Microsoft's server would act on: hints, limits and error numbers. These tests need no server.

const config = {
  entities: {
    invoices: { table: 'sales.Invoices', children: { lines: { table: { name: 'Invoice ]Lines' } } } },
    codes: { table: 'Codes' },
  },
};
const model = await buildModel(sourceOfConfig(config), catalogue);
const [invoices, codes] = model.values();
const [lines] = invoices.children;
const path = parsePath(model, 'invoices/7');
const select = (type, hold, snapshots = true, at = path) =>
  rowStatements(
    () => snapshots,
    () => true,
  ).select(type, at, { hold, wait: false, scope: [], limit: 50_001 });
const rows = rowStatements(
  () => true,
  () => true,
);

test('a lock is an update lock on the row, reached by a seek of the key, with no range lock', () => {
  expect(select(invoices, 'exclusive').text).toContain(
    '[sales].[Invoices] AS t0 WITH (UPDLOCK, ROWLOCK, NOWAIT, INDEX([PK_Invoices]), FORCESEEK)',
  );
  expect(select(lines, 'exclusive').text.match(/\S+ \S+ AS t\d WITH \(UPDLOCK/g)).toEqual([
    '[sales].[Invoice ]]Lines] AS t1 WITH (UPDLOCK',
  ]);
  expect(select(lines, 'shared').text).toContain('REPEATABLEREAD, ROWLOCK');
  expect(select(lines, 'exclusive').text).not.toMatch(/HOLDLOCK|SERIALIZABLE/);
});

test('display mode takes shared locks only where there are no snapshots', () => {
  expect(select(lines, 'display', true).text).not.toContain('ROWLOCK');
  expect(select(lines, 'display', false).text).toContain('REPEATABLEREAD');
  const begin = (snapshots) => controlStatements({ lock: 5 }, () => snapshots).begin('read')[0].text;
  expect([begin(true), begin(false)]).toEqual([
    expect.stringContaining('LEVEL SNAPSHOT'),
    expect.stringContaining('LEVEL READ COMMITTED'),
  ]);
});

test("a key is a parameter, compared in its column's own type and collation", () => {
  const { text, values } = select(codes, 'exclusive', true, parsePath(model, "codes/x'%3B--"));
  expect(values).toEqual(["x';--"]);
  expect(text).toMatch(/t0\.\[Code\] = CAST\(@p1_\S+ COLLATE Latin1_General_CI_AS AS varchar\(8000\)\)/);
  expect(text).not.toContain('--');
});

test('what the driver would round is selected as text', () => {
  const { text } = select(invoices, 'none');
  expect(text).toContain('CAST(CAST(t0.[Größe] AS decimal(19, 4)) AS varchar(50))');
  expect(text).toContain('CONVERT(varchar(40), t0.[2024], 121)');
  const { codec } = invoices.columnsByName.get('2024');
  expect(codec.decode('2024-01-02 03:04:05.1234567')).toBe(codec.encode('2024-01-02T03:04:05.1234567'));
});

test('no statement locks enough rows to escalate, and no request passes the parameter limit', () => {
  expect(select(lines, 'exclusive').text).toMatch(/k\.n <= @done_\S+ \+ 1000/);
  const updates = rows.update(lines, [lines.columns[2]], Array(10_000).fill(['1', '2']));
  expect(updates.map(({ values }) => JSON.parse(values[0]).length)).toEqual(Array(10).fill(1000));
  expect(updates[0].text).toMatch(/^UPDATE t SET \[Price\] = .* FROM .* AS t WITH \(ROWLOCK, INDEX\(.*\), FORCESEEK\)/);
  const batches = toBatches(Array(150).fill({ text: 'SELECT 1', values: Array(30).fill('x') }));
  expect(batches.map((batch) => batch.parameters.size)).toEqual([2070, 2070, 360]);
});

test('generated keys come through OUTPUT INTO, which works on a table with triggers', () => {
  expect(rows.insert(lines, [lines.columns[1]], [['7']], lines.key)[0].text).toMatch(
    /OUTPUT 1, inserted\.\[LineID\] INTO @output/,
  );
});

test("a child's lock announces an intent on its parent, and every return code is checked", () => {
  const [{ text }] = controlStatements({ lock: 5 }, () => true).announce(
    [parsePath(model, 'invoices/7/lines/1')],
    'shared',
  );
  expect(text.match(/@LockMode = '\w+'/g)).toEqual(["@LockMode = 'IntentShared'", "@LockMode = 'Shared'"]);
  expect(text).toMatch(/< 0 THROW/);
});

test.each([
  [1222, 16, 'busy'],
  [1205, 13, 'deadlock'],
  [2601, 14, 'duplicate'],
  [2627, 14, 'duplicate'],
  [547, 16, 'invalid'],
  [2628, 16, 'invalid'],
  [50_000, 16, 'invalid'],
  [50_423, 16, 'busy'],
  [229, 14, 'forbidden'],
  [40_613, 17, 'unavailable'],
  [823, 24, 'unavailable'],
  [208, 16, 'schema-changed'],
  [102, 15, 'other'],
  [undefined, undefined, 'unavailable'],
])('error %s is %s', (number, severity, kind) => {
  expect(classify(Object.assign(new Error('text'), { number, class: severity })).kind).toBe(kind);
});

test('the names in an error are found whatever quotes its language uses', () => {
  for (const message of [
    'conflicted with the CHECK constraint "CK_Price". The',
    'mit der CHECK-Einschränkung „CK_Price“. Der',
    "with unique index 'CK_Price'.",
  ]) {
    expect(classify(Object.assign(new Error(message), { number: 547 })).names).toContain('CK_Price');
  }
});

test('check has a remedy for each setting that SQL Server may lack', () => {
  const findings = [
    ...tableFindings(lines, { account: 'app', missingRights: ['DELETE'], escalates: true }),
    ...serverFindings({ database: 'shop', snapshots: false, readsWait: true, maxConnections: 100 }, 60),
  ];
  expect(findings.map((finding) => finding.remedy)).toEqual([
    'GRANT DELETE ON [sales].[Invoice ]]Lines] TO [app];',
    'ALTER TABLE [sales].[Invoice ]]Lines] SET (LOCK_ESCALATION = DISABLE);',
    'ALTER DATABASE [shop] SET ALLOW_SNAPSHOT_ISOLATION ON;',
    'ALTER DATABASE [shop] SET READ_COMMITTED_SNAPSHOT ON;',
  ]);
  expect(findings.map((finding) => finding.severity)).toEqual(['fault', 'fault', 'fault', 'advice']);
});

test('each guard trigger is a batch of its own and adds no row counts', () => {
  const batches = guardStatements.print(guardStatements.install(model)).split(/^GO$/m);
  expect(batches.filter((batch) => /^\s*CREATE TRIGGER .*\nBEGIN\n\s*SET NOCOUNT ON/.test(batch))).toHaveLength(3);
});
