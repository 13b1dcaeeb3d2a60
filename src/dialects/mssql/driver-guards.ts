import type { EventEmitter } from 'node:events';
import { isIP } from 'node:net';
import type { Connection as TdsConnection } from 'tedious';
import { messageOf } from '../../api/setup-error.js';
import { containThrows } from '../../database/contain-throws.js';

export const NO_TLS = 'NO_TLS';

/** Two steps of tedious that it does not publish. package.json admits one minor version, and a test looks for them. */
interface Steps {
  performTlsNegotiation: (answer: { encryptionString: string }, signal: AbortSignal) => Promise<void>;
  createTokenStreamParser: (...values: unknown[]) => { parser: EventEmitter };
}

/** Ends the connection, and with it the attempt to open it or the request that it serves. */
export function cut(tds: TdsConnection, error: Error): void {
  tds.emit('error', error);
  // With an error, so that an attempt to connect stops its timer.
  tds.socket?.destroy(error);
  tds.close();
}

/** tedious goes on in the clear with a server that turns encryption down. As with .NET, that one gets no password. */
function insistOnTls(tds: TdsConnection, steps: Steps): void {
  const negotiate = steps.performTlsNegotiation.bind(tds);
  const { options, server } = tds.config;
  const { serverName } = options;
  steps.performTlsNegotiation = (answer, signal) => {
    if (answer.encryptionString !== 'ON' && answer.encryptionString !== 'REQ') {
      return Promise.reject(Object.assign(new Error('the server offers no encryption'), { code: NO_TLS }));
    }
    options.serverName = asServerName(serverName ?? tds.routingData?.server ?? server);
    return negotiate(answer, signal).finally(() => (options.serverName = serverName));
  };
}

/** Newer Nodes take no address as a server's name. With a final dot it is none, yet it is still checked as one. */
export function asServerName(host: string): string {
  return isIP(host) ? `${host}.` : host;
}

/** Nothing in tedious listens for the errors of its parser, such as a value of a type that it does not know. */
function containParserErrors(tds: TdsConnection, steps: Steps): void {
  const create = steps.createTokenStreamParser.bind(tds);
  steps.createTokenStreamParser = (...values) => {
    const tokens = create(...values);
    containThrows(tokens.parser, (error) =>
      cut(tds, new Error(`The driver cannot read the server's reply (${messageOf(error)}).`)),
    );
    return tokens;
  };
}

/** For a connection that is about to be opened. The driver's own timer does not cover each step of signing in. */
export function guard(tds: TdsConnection, withinMs: number): void {
  if (tds.config.options.encrypt === true) insistOnTls(tds, tds as unknown as Steps);
  containParserErrors(tds, tds as unknown as Steps);
  const timer = setTimeout(() => cut(tds, new Error(`The server did not answer in ${withinMs} ms.`)), withinMs);
  for (const event of ['connect', 'end', 'error']) (tds as EventEmitter).once(event, () => clearTimeout(timer));
}
