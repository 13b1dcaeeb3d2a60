import { once } from 'node:events';
import { createServer, request as send } from 'node:http';
import { buffer } from 'node:stream/consumers';

/**
 * Stands between a client and the service, one request at a time. As a real proxy may, it carries a request through
 * although its caller has gone.
 */
export async function startHttpProxy(target) {
  const traps = [];
  const upstreams = new Set();
  /** `silent`: `requests` or `replies`, whichever vanish. `seen`: `METHOD /route` of each request. */
  const proxy = { silent: undefined, seen: [] };

  async function carry(request, response) {
    const name = `${request.method} ${request.url}`;
    const index = traps.findIndex(({ pattern }) => pattern.test(name));
    const [trap] = index < 0 ? [] : traps.splice(index, 1);
    const body = await buffer(request);
    proxy.seen.push(name);
    const forward = async () => {
      const upstream = send(target + request.url, { method: request.method, headers: request.headers, agent: false });
      upstreams.add(upstream.on('error', () => {}).on('close', () => upstreams.delete(upstream)));
      const [reply] = await once(upstream.end(body), 'response');
      const head = () => response.writeHead(reply.statusCode, reply.headers);
      return {
        status: reply.statusCode,
        deliver: () => reply.pipe(head()),
        deliverHead: () => head().flushHeaders(),
      };
    };
    if (trap) return trap.resolve({ forward, response });
    if (proxy.silent === 'requests') return;
    const reply = await forward();
    if (!proxy.silent) reply.deliver();
  }

  const server = createServer((request, response) => carry(request, response).catch(() => response.destroy()));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return Object.assign(proxy, {
    url: `http://127.0.0.1:${server.address().port}`,
    /** Resolves with the next request that matches, which goes no further until its `forward` is called. */
    trap: (pattern) => new Promise((resolve) => traps.push({ pattern, resolve })),
    async close() {
      for (const upstream of upstreams) upstream.destroy();
      server.closeAllConnections();
      await once(server.close(), 'close');
    },
  });
}
