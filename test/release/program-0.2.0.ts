// A program written against release 0.2.0. It is only compiled, and must go on compiling as it stands.
import { type Caller, createLockService, type Data, type Hooks, type IEntity, type LockService } from 'entity-lock';
import { type ChangeAt, type DataAt, type Lease, LockClient } from 'entity-lock/client';
import { type EditorState, openEditors, type Row } from 'entity-lock/editor';
import type { Bills, Model } from 'printed-model';

const beforeSave: Hooks<Model> = {
  bills: ({ data, before, refuse }) => {
    if (before?.title === 'Posted') refuse('is posted', '/title');
    if (data) return { n: data.memos.length };
  },
};
const service = await createLockService<Model>({
  databaseUrl: 'postgres://localhost/shop',
  model: {
    context: { 'app.user': 'user' },
    resources: ['month-end'],
    entities: {
      bills: {
        table: 'bills',
        scope: { tenant: 'claims.tid' },
        maintained: { lock_version: 'counter' },
        references: { customer_id: { label: ['name'] } },
        list: { columns: ['title'], search: ['title'], sort: ['-title'] },
        children: {
          memos: { table: 'memos', foreignKey: ['owner_id'], where: { owner_type: 'Bill' }, softDelete: 'gone' },
          tags: { table: 'tags', key: ['bill_id', 'name'] },
          address: { table: 'addresses', parentForeignKey: ['address_id'] },
        },
      },
    },
  },
  beforeSave,
});

const clerk: Caller = { user: 'clerk', claims: { tid: 'north' }, trusted: false, admin: false };
const { token } = await service.openSession({ user: 'clerk' });
const grant = await service.lock(token, { paths: ['bills/1', 'month-end/2026-12'] }, undefined, clerk);
const bill: Bills = grant.entities[0].data;
const change: ChangeAt<Model, 'bills/1'> = { title: bill.title, memos: [{ id: 1, n: 2 }] };
await service.save(token, grant.id, { changes: [{ path: 'bills/1', data: change }] }, clerk);
const address: DataAt<Model, 'bills/1/address'> = (await service.entity('bills/1/address', clerk).lock(token)).data;
await service.entity('bills/1/address').save(token, { n: address.id });
await service.list('bills', { filter: { n: { gte: 1, null: false } }, sort: ['-title'], q: 'first' }, clerk);
// @ts-expect-error The model has no such type.
await service.read('bill/1');

const client = new LockClient<Model>({ url: '/locks' });
const session = await client.openSession();
const { items, more } = await client.lookUp('bills', 'customer_id', { q: 'Köhler', values: [1], limit: 5 });
await session.edit('bills/1', ({ memos }) => ({ n: memos.length }), { onWait: ({ place }) => console.log(place) });
const work = ({ lockId, sessionToken, fence }: Lease<unknown>): string => `${lockId} ${sessionToken} ${fence}`;
const outcome = await session.underLease('bills/1', work, { waitMs: 1000 });
console.log(outcome.acquired ? outcome.value.length : outcome.outside?.length, items[0].label, more);

// Without printed types, a program may stand in for the service and extend the client.
declare const entity: IEntity;
export const standIn: Pick<LockService, 'create'> = {
  create: async (type: string, data: Data) => ({ ...(await entity.lock(token)), path: `${type}/1`, data }),
};
export class Logging extends LockClient {
  override create(type: string, data: Data) {
    console.log(type, data.title);
    return super.create(type, data);
  }
}

const editors = await openEditors({ url: '/locks', user: 'clerk', idleMs: Infinity, storage: null });
const editor = editors.of('bills/1');
const stop: () => void = editor.subscribe(() => {
  const { mode, root, holders, problem, loss, offer, unconfirmed }: EditorState = editor.getSnapshot();
  const memos: Row[] = root?.rows('memos') ?? [];
  console.log(mode === 'change', memos[0]?.text('n'), holders[0]?.user, problem?.message, loss?.by, offer, unconfirmed);
});
if ((await editor.edit()) || (await editor.wait()) || (await editor.takeOver('urgent')) || (await editor.resume())) {
  editor.getSnapshot().root?.add('memos')?.enter('n', { text: '1,5', problem: 'is ambiguous' });
  console.log((await editor.save())?.version, await editor.cancel());
}
stop();
await (editors.hasEdits() ? editors.close() : editors.signOut());
