import { decodeRow, decodeRows } from '../../dist/database/decode-rows.js';

const result = (...rows) => ({ rows, count: 0 });
const SHAPE = { id: 'text', waiters: 'number', alive: 'flag', user: 'text?' };

test('rows are decoded by the position of each column, and empty text stays apart from NULL', () => {
  expect(decodeRows([result(['a', '2', '1', null]), result(['', '-0.5', 'f', ''])], SHAPE)).toEqual([
    { id: 'a', waiters: 2, alive: true, user: null },
    { id: '', waiters: -0.5, alive: false, user: '' },
  ]);
});

test.each([
  [[null, '2', '1', null], 'no value for id'],
  [['a', '', '1', null], 'waiters is no number'],
  [['a', 'two', '1', null], 'waiters is no number'],
  [['a', '2', 'yes', null], 'alive is no flag'],
  [['a', '2', '1'], '3 columns in place of id, waiters, alive, user'],
  [['a', '2', '1', null, null], '5 columns'],
])('the row %j is refused: %s', (row, message) => {
  expect(() => decodeRows(result(row), SHAPE)).toThrow(message);
});

test('decodeRow takes exactly one row', () => {
  expect(decodeRow(result(['7']), { count: 'number' })).toEqual({ count: 7 });
  expect(() => decodeRow(result(), { count: 'number' })).toThrow('0 rows');
  expect(() => decodeRow(result(['1'], ['2']), { count: 'number' })).toThrow('2 rows');
});
