import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { addressOf, urlWith } from './database.js';

/** Stands between the service and its database, to count round trips and to break connections. */
export async function startProxy(database) {
  const pairs = new Set();
  let unplugged = false;
  const proxy = { roundTrips: 0, bytesReceived: 0, refusing: false, cutAfter: undefined };
  const server = createServer({ noDelay: true, allowHalfOpen: true }, (client) => {
    if (proxy.refusing) return client.destroy();
    const upstream = connect({ ...addressOf(), noDelay: true });
    const pair = {
      answered: true,
      doomed: false,
      silent: unplugged,
      close: () => [client, upstream].forEach((socket) => socket.destroy()),
    };
    pairs.add(pair);
    client.on('data', (bytes) => {
      if (pair.silent) return;
      if (pair.answered) proxy.roundTrips++;
      pair.answered = false;
      if (proxy.cutAfter?.(bytes)) pair.doomed = true;
      upstream.write(bytes);
    });
    client.on('end', () => unplugged || pair.close());
    upstream.on('data', (bytes) => {
      pair.answered = true;
      proxy.bytesReceived += bytes.length;
      if (pair.doomed) pair.close();
      else if (!pair.silent) client.write(bytes);
    });
    for (const socket of [client, upstream]) {
      socket.on('error', () => {});
      socket.on('close', () => (pairs.delete(pair), pair.close()));
    }
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');

  return Object.assign(proxy, {
    url: urlWith({ host: '127.0.0.1', port: server.address().port }, database.url),
    cut: () => pairs.forEach((pair) => pair.close()),
    silence: () => pairs.forEach((pair) => (pair.silent = true)),
    /** Silences new connections too, and answers no attempt to close one. */
    unplug() {
      unplugged = true;
      proxy.silence();
    },
    async close() {
      proxy.cut();
      await once(server.close(), 'close');
    },
  });
}
