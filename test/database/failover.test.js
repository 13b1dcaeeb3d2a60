import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { eventually, expectStatus } from '../support/api.js';
import { useCli } from '../support/cli.js';
import { strategies, withService } from '../support/service.js';
import { OwnServer } from './own-server.js';

const cli = useCli();
const model = { entities: { boxes: { table: 'boxes' } } };
const [primary, standby] = [new OwnServer(), new OwnServer()];

/** An address whose new connections lead to `target`, as a DNS name's would. The old ones stay where they are. */
async function startAddress(target) {
  const sockets = new Set();
  const server = createServer((client) => {
    const upstream = connect(address.target.port, '127.0.0.1');
    client.pipe(upstream).pipe(client);
    for (const socket of [client, upstream]) {
      sockets.add(socket);
      socket.on('error', () => {}).on('close', () => [client, upstream].forEach((each) => each.destroy()));
    }
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const address = {
    target,
    url: primary.url('', `127.0.0.1:${server.address().port}`),
    cut: () => sockets.forEach((socket) => socket.destroy()),
    close: () => (address.cut(), server.close()),
  };
  return address;
}

beforeAll(async () => {
  await primary.create();
  await primary.start();
  await primary.query('CREATE TABLE boxes (id int PRIMARY KEY, size int); INSERT INTO boxes VALUES (1, 1)');
  await withService({ url: primary.url() }, { model, strategy: 'lease' }, () => {});
  await primary.cluster.stop();
  await standby.create(primary);
  standby.put('standby.signal', '');
  await Promise.all([primary.start(), standby.start()]);
});
afterAll(() => Promise.all([primary.remove(), standby.remove()]));

/** The sizes that reads give. There are enough at once to borrow the connections deep in the pool. */
const sizesRead = async (api) => [
  ...new Set(await Promise.all(Array.from({ length: 20 }, async () => (await api.data('boxes/1')).size))),
];

// The standby replays nothing, so its box keeps the size 1.
let lastSize = 1;

describe.each(strategies)('under %s', (strategy) => {
  test('an address that comes to lead to a standby is not ready, and heals when it leads to the primary', async () => {
    const address = await startAddress(primary);
    await withService(address, { model, strategy }, async (api) => {
      address.target = standby;
      address.cut();
      await eventually(async () => JSON.stringify((await api.get('/readyz')).body).includes('is read-only'));
      const { version } = await eventually(async () => {
        const { status, body } = await api.get('/v1/entities/boxes/1');
        return status === 200 && body;
      });
      const refusal = await expectStatus(503, api.put('boxes/1', { size: 2 }, version));
      expect(refusal).toMatchObject({ code: 'database-unavailable', detail: expect.stringContaining('read-only') });
      expect(JSON.stringify(api.log)).toContain('read-only');

      // Nothing cuts the connections to the standby, which would go on answering.
      address.target = primary;
      const size = ++lastSize;
      await eventually(async () => (await api.change('boxes/1', { size })).status === 200);
      expect(await sizesRead(api)).toEqual([size]);
      await eventually(async () => (await api.get('/readyz')).status === 200);
    }).finally(address.close);
  });

  test('reads alone follow the address back to the primary', async () => {
    const size = ++lastSize;
    await primary.query(`UPDATE boxes SET size = ${size}`);
    const address = await startAddress(primary);
    await withService(address, { model, strategy }, async (api) => {
      const sizeRead = async () => (await api.get('/v1/entities/boxes/1')).body.data?.size;
      address.target = standby;
      address.cut();
      await eventually(async () => (await sizeRead()) === 1);
      expect(await sizesRead(api)).toEqual([1]);

      address.target = primary;
      await eventually(async () => (await sizeRead()) === size);
      expect(await sizesRead(api)).toEqual([size]);
    }).finally(address.close);
  });

  test('among several hosts, the one that takes writes is used', async () => {
    const gone = await startAddress(primary);
    gone.close();
    const hosts = [new URL(gone.url).port, standby.port, primary.port].map((port) => `127.0.0.1:${port}`);
    const url = primary.url('target_session_attrs=read-write', hosts.join());
    await withService({ url }, { model, strategy }, async (api) => {
      await expectStatus(200, api.change('boxes/1', { size: -1 }));
      expect(await primary.query('SELECT size FROM boxes')).toEqual([{ size: -1 }]);
    });
  });

  test('check fails on a standby, and says so', async () => {
    const flags = ['--database-url', standby.url(), '--strategy', strategy];
    const { code, stdout, stderr } = await cli.run(['check', ...flags, '--config', cli.file(JSON.stringify(model))]);
    expect([code, stdout + stderr]).toEqual([1, expect.stringContaining('is read-only: the server is a standby')]);
  });
});
