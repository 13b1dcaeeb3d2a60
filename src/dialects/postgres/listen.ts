import { DatabaseError } from '../../database/database-error.js';
import { standalone } from '../../database/statement.js';
import type { Origin } from '../../database/routes.js';
import { PostgresClient } from './client.js';
import { PostgresConnection } from './connection.js';
import type { PostgresRoute } from './connection-string.js';
import type { PostgresServer } from './server.js';

export const CHANNEL = 'entity_lock';

const RECONNECT_MS = 500;
/** A notification can be lost with its connection, silently too. */
const FALLBACK_POLL_MS = 1000;
const POOLED_POLL_MS = 50;

/** Wakes at each notification, on a connection of its own. Behind a pooler, where none would arrive, it polls. */
export function listen(server: PostgresServer, instanceId: string, wake: () => void): () => void {
  let stopped = false;
  let client: PostgresClient | undefined;
  /** Of the connection that is listening. */
  let origin: Origin | undefined;
  let retry: NodeJS.Timeout | undefined;
  let poll: NodeJS.Timeout | undefined;

  function schedulePoll(): void {
    const pause = server.pooled ? POOLED_POLL_MS : FALLBACK_POLL_MS;
    poll = setTimeout(() => {
      schedulePoll();
      if (origin && server.routes.isRetired(origin)) client?.destroy();
      wake();
    }, pause).unref();
  }

  function reconnect(): void {
    origin = undefined;
    if (!stopped && !server.pooled) retry = setTimeout(connect, RECONNECT_MS).unref();
  }

  async function open(route: PostgresRoute): Promise<void> {
    if (stopped) throw new DatabaseError('unavailable', 'The listener has stopped.');
    const own = new PostgresClient({ ...route, config: { ...route.config, keepAliveInitialDelayMillis: 10_000 } });
    client = own;
    own.on('notification', ({ payload }) => payload !== instanceId && wake());
    const connection = new PostgresConnection(own, server, () => undefined);
    await server.open(route, own, connection, [standalone(`LISTEN ${CHANNEL}`)]);
    origin = connection.origin;
    own.once('end', reconnect);
    if (server.pooled) own.destroy();
  }

  function connect(): void {
    server.routes.connect(open).then(wake, reconnect);
  }

  schedulePoll();
  if (!server.pooled) connect();
  return () => {
    stopped = true;
    clearTimeout(poll);
    clearTimeout(retry);
    client?.destroy();
  };
}
