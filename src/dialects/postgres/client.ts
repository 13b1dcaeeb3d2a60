import type { Duplex } from 'node:stream';
import pg from 'pg';
import { messageOf } from '../../api/setup-error.js';
import { certificateFault } from '../../database/certificate-errors.js';
import { containThrows } from '../../database/contain-throws.js';
import { DatabaseError } from '../../database/database-error.js';
import { NO_TLS, NOT_ADMITTED, type PostgresRoute } from './connection-string.js';
import { classify } from './errors.js';

const WITHOUT_CHECK = 'sslmode=no-verify encrypts without the check.';
const CERTIFICATE_REMEDIES = {
  untrusted: `Add sslrootcert=FILE with the certificate of the server or its issuer. ${WITHOUT_CHECK}`,
  'other-name': `Use a host name that the certificate has, with hostaddr=ADDRESS if it does not resolve. ${WITHOUT_CHECK}`,
  expired: `Renew the server's certificate. ${WITHOUT_CHECK}`,
};

const PASSWORD_REQUESTS = ['authenticationCleartextPassword', 'authenticationMD5Password', 'authenticationSASL'];

const refusal = (message: string, remedy: string, code?: string): DatabaseError =>
  new DatabaseError('unavailable', message, { remedy, code });

const unbound = (): DatabaseError =>
  refusal(
    'channel_binding=require, but the server does not offer channel binding',
    'It needs TLS to PostgreSQL itself, and scram-sha-256 in pg_hba.conf.',
  );

/** pg's client, whose failures to connect say why and leave no socket open, and in which no reply can throw. */
export class PostgresClient extends pg.Client {
  /** The server process, as the other end named it at sign-in. A pooler makes one up. */
  announcedProcess: number | undefined;
  private askedForPassword = false;
  private hasNoTls = false;
  private bound = false;

  constructor(private readonly route: PostgresRoute) {
    super({ ...route.config, connectionTimeoutMillis: 0 });
    const { connection } = this;
    // Each error also reaches the statement or the attempt to connect that it concerns.
    this.on('error', () => this.destroy());
    this.guard(connection.stream);
    connection.on('sslconnect', () => this.guard(connection.stream));
    connection.once('backendKeyData', ({ processID }: { processID: number }) => (this.announcedProcess = processID));
    if (route.config.ssl) connection.stream.once('data', (answer: Buffer) => (this.hasNoTls = String(answer) === 'N'));
    for (const request of PASSWORD_REQUESTS) {
      // This listener comes before pg's, so a server that cannot bind the channel gets nothing of the password.
      connection.on(request, ({ mechanisms }: { mechanisms?: string[] }) => {
        this.askedForPassword = true;
        if (route.needsChannelBinding && !mechanisms?.includes('SCRAM-SHA-256-PLUS')) this.destroy(unbound());
      });
    }
    // pg fails the attempt if this message does not prove the server.
    connection.once('authenticationSASLFinal', () => (this.bound = true));
  }

  /** Closes the socket, which fails whatever waits for it. */
  destroy(error?: Error): void {
    this.connection.stream.destroy(error);
  }

  /**
   * Connects and runs `prepare`, within the time given.
   * @throws DatabaseError
   */
  async open(withinMs: number, prepare: () => Promise<void>): Promise<void> {
    const timer = setTimeout(() => this.destroy(new Error(`The server did not answer in ${withinMs} ms.`)), withinMs);
    try {
      await super.connect();
      if (this.route.needsChannelBinding && !this.bound) throw unbound();
      await prepare();
    } catch (error) {
      this.destroy();
      throw this.explain(error);
    } finally {
      clearTimeout(timer);
    }
  }

  private guard(stream: Duplex): void {
    containThrows(stream, (error) => stream.destroy(new Error(`The server's reply is garbled (${messageOf(error)}).`)));
    // pg waits for the server to answer its goodbye. A silent one never does, and the socket would keep the process alive.
    stream.once('finish', () => stream.destroy());
  }

  private explain(error: unknown): DatabaseError {
    if (error instanceof DatabaseError) return error;
    const { kind, message, code } = classify(error);
    const fault = certificateFault(error);
    if (fault) return refusal(`its certificate is refused (${message})`, CERTIFICATE_REMEDIES[fault]);
    if (this.hasNoTls) return refusal('the server has no TLS', 'Switch it on there, or write sslmode=prefer.', NO_TLS);
    if (this.askedForPassword && !this.password) {
      return refusal('the account needs a password', 'Put it in the database URL, or in PGPASSWORD.');
    }
    if (code === NOT_ADMITTED && !this.route.config.ssl && !this.route.onlyAfter) {
      return refusal(message, 'Check the user. If the server takes only TLS, add sslmode=verify-full.', code);
    }
    return new DatabaseError(kind === 'capacity' ? kind : 'unavailable', message, { code });
  }
}
