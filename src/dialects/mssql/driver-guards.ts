import type { EventEmitter } from 'node:events';
import { isIP } from 'node:net';
import type { Connection as TdsConnection } from 'tedious';
import { messageOf } from '../../api/setup-error.js';
import { certificateFault } from '../../database/certificate-errors.js';
import { containThrows } from '../../database/contain-throws.js';

export const NO_TLS = 'NO_TLS';

/** Steps of tedious that it does not publish. package.json admits one minor version, and a test looks for them. */
interface Steps {
  connectOnPort: (...values: unknown[]) => Promise<unknown>;
  performReRouting: () => Promise<void>;
  performTlsNegotiation: (answer: { encryptionString: string }, signal: AbortSignal) => Promise<void>;
  createTokenStreamParser: (...values: unknown[]) => { parser: EventEmitter };
}

/** Ends the connection, and with it the attempt to open it or the request that it serves. */
export function cut(tds: TdsConnection, error: Error): void {
  tds.emit('error', error);
  // The socket gets the error too, because only then does an attempt to connect stop its timer.
  tds.socket?.destroy(error);
  tds.close();
}

/** tedious would go on in the clear with a server that turns encryption down. As in .NET, such a server gets no password. */
function insistOnTls(steps: Steps): void {
  const negotiate = steps.performTlsNegotiation.bind(steps);
  steps.performTlsNegotiation = (answer, signal) =>
    answer.encryptionString === 'ON' || answer.encryptionString === 'REQ'
      ? negotiate(answer, signal)
      : Promise.reject(Object.assign(new Error('the server offers no encryption'), { code: NO_TLS }));
}

/**
 * Azure's gateway redirects to a node whose certificate has only the node's own name, so that name is expected there.
 * The replicas of an availability group may instead share their listener's certificate. So if the names do not match,
 * the node is tried once more with the name that was expected of the first server. It gets no password before a match.
 */
function checkEachHop(tds: TdsConnection, steps: Steps): void {
  const { options, server } = tds.config;
  const firstName = options.serverName ?? server;
  const [connect, follow] = [steps.connectOnPort.bind(tds), steps.performReRouting.bind(tds)];
  let sharesCertificate = false;
  steps.connectOnPort = (...values) => {
    options.serverName = asServerName(tds.routingData && !sharesCertificate ? tds.routingData.server : firstName);
    return connect(...values);
  };
  steps.performReRouting = () =>
    follow().catch((error: unknown) => {
      if (sharesCertificate || certificateFault(error) !== 'other-name') throw error;
      sharesCertificate = true;
      // The first error is the one to report, since it has the node's name in it.
      return follow().catch((second: unknown) => Promise.reject((certificateFault(second) ? error : second) as Error));
    });
}

/** Newer Nodes refuse an IP address as a server's name. With a final dot they take it, and still check it as an address. */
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

/** Prepares a connection that is about to be opened. It sets a timer, since the driver's does not cover all of signing in. */
export function guard(tds: TdsConnection, withinMs: number): void {
  const steps = tds as unknown as Steps;
  if (tds.config.options.encrypt === true) insistOnTls(steps);
  checkEachHop(tds, steps);
  containParserErrors(tds, steps);
  const timer = setTimeout(() => cut(tds, new Error(`The server did not answer in ${withinMs} ms.`)), withinMs);
  for (const event of ['connect', 'end', 'error']) (tds as EventEmitter).once(event, () => clearTimeout(timer));
}
