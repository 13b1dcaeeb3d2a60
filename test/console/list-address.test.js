import fc from 'fast-check';
import { queryOf, readAddress, TESTS, writeAddress } from '../../dist/console/list/list-address.js';

test('an address is read back as it was written', () => {
  const name = fc.constantFrom('total', 'Unit price', 'größe', 'a&b=c', '__proto__');
  const text = fc.string({ unit: 'grapheme' });
  const filters = fc.array(fc.record({ column: name, test: fc.constantFrom(...TESTS), value: text }));
  const addresses = fc.record({ q: text, filters, sort: fc.array(name), cursors: fc.array(text) });
  fc.assert(
    fc.property(addresses, (address) => expect(readAddress(writeAddress(address))).toEqual(address)),
    { seed: 14 },
  );
});

test('an address becomes the query of its last page', () => {
  const address = 'q=+x&filter[a]=1&filter[b][ne]=2&filter[b][ne]=3&filter[b][null]=false&sort=-a,b&after=p&after=q';
  expect(queryOf(readAddress(address))).toEqual({
    q: 'x',
    filter: { a: { eq: ['1'] }, b: { ne: ['2', '3'], null: false } },
    sort: ['-a', 'b'],
    after: 'q',
  });
});
