// Only compiled: what a program without printed types may and may not write.
import type { Data, EntityState, IEntity, LockService } from 'entity-lock';
import { type ClientLock, type ClientSession, ExactNumber, LockClient } from 'entity-lock/client';

declare const [service, client, session, lock]: [LockService, LockClient, ClientSession, ClientLock];

interface Position {
  description: string;
  price?: ExactNumber;
  parts?: Position[];
}
interface Invoice {
  number: string;
  note: string | null;
  positions: readonly Position[];
}
declare const [invoice, position]: [Invoice, Position];

await client.create('invoices', invoice);
await client.create('invoices', { number: 'n', positions: [position], price: new ExactNumber('1.10') });
await client.update('invoices/1', invoice, 'version');
await service.create('invoices', invoice);
await service.update('invoices/1', invoice, 'version');
await service.entity('invoices/1').save('token', invoice);
await session.edit('invoices/1', () => invoice);
await session.edit('invoices/1', async ({ paid }) => (paid ? undefined : invoice));
await session.edit('invoices/1', (data) => {
  if (data.paid) return { note: 'paid' };
  if (data.note) return { ...data, paid: true };
});
await session.edit('invoices/1', () => Promise.reject(new Error('refused')));
await lock.save([
  { path: 'invoices/1', data: invoice },
  { path: 'invoices/2/positions/1', data: position },
  { path: 'invoices/3', delete: true },
]);
await lock.save([]);
await service.save('token', 'id', { changes: [{ path: 'invoices/1', data: invoice }] });

// @ts-expect-error A date is not JSON.
await client.create('invoices', { issued_on: new Date() });
// @ts-expect-error Nor is a bigint.
await client.update('invoices/1', { id: 1n }, 'version');
// @ts-expect-error In a change.
await lock.save([{ path: 'invoices/1', data: { issued_on: new Date() } }]);
// @ts-expect-error A change has no such member.
await lock.save([{ path: 'invoices/1', data: {}, verison: '' }]);
// @ts-expect-error From an edit.
await session.edit('invoices/1', () => ({ issued_on: new Date() }));
// @ts-expect-error Data are an object.
await client.create('invoices', [invoice]);
// @ts-expect-error Not text.
await client.create('invoices', 'text');

export const entity: IEntity = service.entity('invoices/1');
export const read = <Path extends string>(path: Path): Promise<EntityState> => client.read(path);
export const write = <Given extends Data>(data: Given): Promise<EntityState> => client.create('invoices', data);
export const standIn: Pick<LockService, 'create' | 'entity'> = {
  create: async (type: string, data: Data) => ({ path: `${type}/1`, version: '', data }),
  entity: () => entity,
};

export class Logging extends LockClient {
  override create(type: string, data: Data): Promise<EntityState> {
    console.log(type, data.number);
    return super.create(type, data);
  }
}
