// Compiled against what openapi-typescript makes of openapi.yaml, and run, by test/tools/types.test.js.
import createClient from 'openapi-fetch';
import type { paths } from './openapi.js';

const api = createClient<paths>({ baseUrl: process.argv[1] });

async function ok<Body>(request: Promise<{ data?: Body; error?: { detail: string } }>): Promise<Body> {
  const { data, error } = await request;
  if (error) throw new Error(error.detail);
  return data as Body;
}
const create = (type: string, data: Record<string, unknown>) =>
  ok(api.POST('/v1/entities/{type}', { params: { path: { type } }, body: { data } }));
const ifMatch = ({ version }: { version: string }) => ({ 'If-Match': `"${version}"` });
const ids = (rows: unknown) => (rows as { id: number }[]).map(({ id }) => String(id));

const positions = ['kept', 'deleted'].map((description) => ({ description, quantity: 1, unit_price: '1' }));
const invoice = await create('invoices', { number: 'G-1', customer: 'c', positions });

const CHILD = '/v1/entities/{type}/{key}/{child}/{childKey}';
for (const childKey of ids(invoice.data.positions)) {
  const path = { type: 'invoices', key: String(invoice.data.id), child: 'positions', childKey };
  const position = await ok(api.GET(CHILD, { params: { path } }));
  const params = { path, header: ifMatch(position) };
  if (position.data.description === 'kept') await ok(api.PUT(CHILD, { params, body: { data: { quantity: 5 } } }));
  else await ok(api.DELETE(CHILD, { params }));
}

const { token } = await ok(api.POST('/v1/sessions', { body: { user: 'generated' } }));
const header = { 'Lock-Session': token };
const { id } = await ok(api.POST('/v1/locks', { params: { header }, body: { paths: [invoice.path] } }));
const changes = [{ path: invoice.path, data: { note: 'saved' } }];
await ok(api.POST('/v1/locks/{id}/save', { params: { header, path: { id } }, body: { changes } }));

const order = await create('orders', { address: { city: 'c', notes: [{ body: 'b' }] } });
const PART = '/v1/entities/{type}/{key}/{child}';
const part = { type: 'orders', key: String(order.data.id), child: 'address' };
const address = await ok(api.GET(PART, { params: { path: part } }));
const notes = ids(address.data.notes).map((id) => ({ id, body: 'changed' }));
await ok(
  api.PUT(PART, { params: { path: part, header: ifMatch(address) }, body: { data: { city: 'changed', notes } } }),
);

await create('new_invoices', { room: 'a/b,c', place: 2 });
const path = { type: 'new_invoices', rest: ['a/b,c', '2'] };
const shelf = await ok(api.GET('/v1/entities/{type}/{rest}', { params: { path } }));

console.log(JSON.stringify({ invoice: invoice.path, order: order.path, shelf: shelf.data }));
