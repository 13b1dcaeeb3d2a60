import { clauseOf } from '../../dist/api/setup-error.js';

test.each([
  [new Error('Permission denied.'), 'Permission denied'],
  [new Error('initdb failed.\n'), 'initdb failed'],
  [new Error('no route to 10.0.0.1'), 'no route to 10.0.0.1'],
  [new AggregateError([new Error('First.'), new Error('Second.')]), 'First. Second'],
])('the clause of %s ends without a full stop', (error, clause) => expect(clauseOf(error)).toBe(clause));
