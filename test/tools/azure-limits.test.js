// Azure SQL Database refuses some of the server's views. No such server is at hand, so its errors are imitated.
import { classify } from '../../dist/dialects/mssql/errors.js';
import { SessionList } from '../../dist/inspection/session-list.js';
import { recordingDatabase } from '../t-sql/corpus/recording-database.js';

const refusal = (number) => classify(Object.assign(new Error('Refused.'), { number, class: 14 }));

function serverWith(...replies) {
  const sent = [];
  const record = { sent: (statements) => sent.push(...statements.map(({ text }) => text)) };
  const { dialect, query } = recordingDatabase(record, [
    ...replies,
    [/FROM sys\.databases/, [['shop', '1', '1', '100']]],
  ]);
  return { dialect, query, sent, pool: { use: { busy: 0, size: 1 } } };
}

test("opening the database does not read the server's options", async () => {
  const { dialect, query, sent } = serverWith();
  await dialect.inspect(query);
  expect(sent.join()).toContain('sys.databases');
  expect(sent.join()).not.toContain('sys.configurations');
});

test.each([
  ['takes the limit on connections from the options', [['5']], 1],
  ['does without them where the view is missing', refusal(208), 0],
  ['does without them where the account may not read them', refusal(300), 0],
])('check %s', async (_, reply, faults) => {
  const { dialect, query } = serverWith([/sys\.configurations/, reply]);
  expect(await dialect.diagnose(query, new Map(), 10)).toHaveLength(faults);
});

test.each([262, 297, 300])('error %d means that the account may not list sessions', async (number) => {
  const server = serverWith([/dm_exec_sessions/, refusal(number)]);
  expect(await SessionList.read(server)).toBeUndefined();
  expect(server.sent.join()).toContain('dm_exec_sessions');
});

test('another error in the list of sessions is not hidden', () =>
  expect(SessionList.read(serverWith([/dm_exec_sessions/, refusal(208)]))).rejects.toThrow('Refused.'));
