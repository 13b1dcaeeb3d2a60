import { execFile, fork } from 'node:child_process';
import { once } from 'node:events';
import { Agent, request } from 'node:http';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { inTime } from '../patience.js';
import { Proxy } from './proxy.js';
import { DATABASE_TIMEOUT_MS, LOCK_TIMEOUT_MS, MAX_HELD, PATIENCE_MS, POOL_SIZE, SESSION_TTL_MS } from './settings.js';

const MAIN = new URL('../../../dist/cli/main.js', import.meta.url);
const NO_REPLY = { status: 0, headers: {}, body: { code: 'no-reply' } };
const START_ATTEMPTS = 3;

/** One instance: a real `serve` process, through all its restarts, behind a proxy of its own. */
export class Service {
  proxy = new Proxy();
  /** Saves that it has acknowledged. */
  saves = 0;
  up = false;
  /** Where it last said that it keeps idempotency keys. */
  keyStore;
  #agent = new Agent({ keepAlive: true });
  #child;
  #lives = 0;
  #closed = false;

  constructor(name, strategy, database, history) {
    Object.assign(this, { name, strategy, database, history });
  }

  /** With time-outs this short, a busy machine can fail a start. */
  async start() {
    for (let attempt = 1; !this.#closed; attempt++) {
      const failure = await inTime(this.#spawn(), `${this.name} to listen`);
      if (failure === undefined) return;
      if (attempt === START_ATTEMPTS) throw new Error(`${this.name} did not start: ${failure}`);
    }
  }

  installGuard() {
    return promisify(execFile)(process.execPath, [fileURLToPath(MAIN), 'guard', 'install'], { env: this.#settings() });
  }

  /** @returns The exit code. */
  async end(signal) {
    const child = this.#child;
    this.up = false;
    if (!child || child.exitCode !== null || child.signalCode !== null) return child?.exitCode;
    child.kill(signal);
    return (await inTime(once(child, 'exit'), `${this.name} to exit`))[0];
  }

  pause() {
    this.#child.kill('SIGSTOP');
  }

  resume() {
    this.#child.kill('SIGCONT');
  }

  sampleMemory() {
    if (this.up) this.#child.send('memory', () => {});
  }

  /** Never rejects: without a reply the status is 0. @param onSent Gets the request, so that it can be dropped. */
  call(method, path, { body, headers, onSent, mayFail } = {}) {
    // A dead instance's port may have passed to another program.
    if (!this.up) return Promise.resolve(NO_REPLY);
    return new Promise((resolve) => {
      const options = { host: '127.0.0.1', port: this.port, agent: this.#agent, method, path, timeout: PATIENCE_MS };
      const sent = request({ ...options, headers: { 'Content-Type': 'application/json', ...headers } }, (response) => {
        let text = '';
        response.setEncoding('utf8').on('data', (part) => (text += part));
        response.on('error', () => resolve(NO_REPLY));
        response.on('end', () => {
          const { statusCode: status } = response;
          if (status === 400 || (status === 500 && !mayFail)) this.#surprise(`${method} ${path} answered ${text}`);
          this.keyStore = response.headers['idempotency-store'] ?? this.keyStore;
          resolve({ status, headers: response.headers, body: text.startsWith('{') ? JSON.parse(text) : text });
        });
      });
      sent.on('error', () => resolve(NO_REPLY));
      sent.on('timeout', () => {
        this.#surprise(`${method} ${path} was never answered`);
        sent.destroy();
      });
      sent.end(body && JSON.stringify(body), () => onSent?.(sent));
    });
  }

  async close() {
    this.#closed = true;
    await this.end('SIGKILL');
    this.#agent.destroy();
    this.proxy.close();
  }

  #surprise(text) {
    this.history.surprises.push(`${this.name}: ${text}`);
  }

  #settings() {
    return {
      ENTITY_LOCK_DATABASE_URL: this.database.url(this.proxy.port),
      ENTITY_LOCK_CONFIG: fileURLToPath(new URL('model.yaml', import.meta.url)),
      ENTITY_LOCK_HOOKS: fileURLToPath(new URL('hooks.js', import.meta.url)),
      ENTITY_LOCK_STRATEGY: this.strategy,
      ENTITY_LOCK_PORT: 0,
      ENTITY_LOCK_POOL_SIZE: POOL_SIZE,
      ENTITY_LOCK_SESSION_TTL: SESSION_TTL_MS / 1000,
      ENTITY_LOCK_DATABASE_TIMEOUT_MS: DATABASE_TIMEOUT_MS,
      ENTITY_LOCK_LOCK_TIMEOUT_MS: LOCK_TIMEOUT_MS,
      ENTITY_LOCK_RETENTION: 2,
      ...(this.strategy === 'transaction' && { ENTITY_LOCK_MAX_LOCKS: MAX_HELD }),
    };
  }

  /** @returns Undefined once it listens, or what it printed if it exits first. */
  #spawn() {
    this.keyStore = undefined;
    const life = `${this.name}, process ${++this.#lives}`;
    const execArgv = ['--expose-gc', '--import', new URL('preload.js', import.meta.url).href];
    // Detached, so that a Ctrl-C reaches only the harness, which then ends things in order.
    const child = (this.#child = fork(MAIN, ['serve'], {
      env: this.#settings(),
      execArgv,
      silent: true,
      detached: true,
    }));
    let stderr = '';
    child.stderr.on('data', (text) => (stderr += text));
    child.on('message', (sample) => this.history.memory.push({ life, ...sample }));
    return new Promise((resolve) => {
      createInterface(child.stdout).on('line', (line) => {
        if (/^\{"level":[56]0/.test(line) && !line.includes('beforeSave of memos')) this.#surprise(`logged ${line}`);
        if (!line.includes('listening on')) return;
        this.port = JSON.parse(line).port;
        this.up = true;
        resolve();
      });
      child.on('close', (code, signal) => {
        resolve(stderr);
        if (!this.up || child !== this.#child) return;
        this.up = false;
        this.#surprise(`exited by itself (${code ?? signal}): ${stderr}`);
      });
    });
  }
}
