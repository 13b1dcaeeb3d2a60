import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync, readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import pg from 'pg';
import { cpuTime } from './cpu.js';
import { httpClient } from './http-client.js';
import { freePort } from '../../test/support/port.js';

const here = (path) => fileURLToPath(new URL(path, import.meta.url));

const askOverHttp = async (port) => (await fetch(`http://127.0.0.1:${port}/`)).arrayBuffer();

async function openConnection(port) {
  const socket = connect(port, '127.0.0.1');
  await once(socket, 'connect');
  socket.destroy();
}

/** Starts server processes for one part of the benchmark, each with its log in a file, and stops them together. */
export function serverGroup(databaseUrl, folder) {
  const running = [];
  const clients = [];
  const pools = [];
  let currentUrl = databaseUrl;

  async function start(command, args, port, probe = askOverHttp) {
    const logFile = join(folder, `${port}.log`);
    const log = openSync(logFile, 'w');
    const env = { ...process.env, ENTITY_LOCK_DATABASE_URL: currentUrl };
    const child = spawn(command, args, { env, stdio: ['ignore', log, log] });
    closeSync(log);
    running.push({ child, exited: once(child, 'close') });
    while (
      !(await probe(port).then(
        () => true,
        () => false,
      ))
    ) {
      if (child.exitCode !== null) throw new Error(readFileSync(logFile, 'utf8'));
      await sleep(50);
    }
    const client = () => clients[clients.push(httpClient(port)) - 1];
    const megabytes = (field) =>
      Number(new RegExp(`${field}:\\s+(\\d+)`).exec(readFileSync(`/proc/${child.pid}/status`, 'utf8'))[1]) / 1024;
    return {
      port,
      client,
      cpuTime: () => cpuTime(child.pid),
      /** Resident memory now and at its peak, on Linux. */
      memory: () =>
        process.platform === 'linux' ? { now: megabytes('VmRSS'), peak: megabytes('VmHWM') } : { now: NaN, peak: NaN },
      async session(user = 'bench') {
        const own = client();
        own.token = (await own.request('POST', '/v1/sessions', { user, ttlSeconds: 3600 })).token;
        return own;
      },
    };
  }

  async function serve(nodeFlags, strategy, flags) {
    const port = await freePort();
    const args = ['serve', '--port', port, '--strategy', strategy, '--config', here('../model.yaml'), ...flags];
    return start(process.execPath, [...nodeFlags, here('../../dist/cli/main.js'), ...args.map(String)], port);
  }

  return {
    /** The servers that are started after this, until `stop`, reach the database through a proxy with this delay. */
    async moveDatabaseAway(roundTripMs) {
      const [url, port] = [new URL(databaseUrl), await freePort()];
      const args = [port, url.port, roundTripMs].map(String);
      await start(process.execPath, [here('distant-proxy.js'), ...args], port, openConnection);
      url.port = port;
      currentUrl = url.href;
    },
    /** Connections for the benchmark's own process, which reach the database the same way as the servers do. */
    pool: () => pools[pools.push(new pg.Pool({ connectionString: currentUrl, idleTimeoutMillis: 0 })) - 1],
    /** The service with its defaults, audit lines included. */
    service: (strategy, ...flags) => serve([], strategy, flags),
    /** The service with one of the fast paths of `fast-paths.js` switched off. */
    serviceWithout(fastPath, strategy, ...flags) {
      const module = new URL(`without.js?${encodeURIComponent(fastPath)}`, import.meta.url);
      return serve(['--import', module.href], strategy, flags);
    },
    async baseline(name, ...args) {
      const port = await freePort();
      return start(process.execPath, [here(`../baselines/${name}.js`), ...[port, ...args].map(String)], port);
    },
    async aspNet() {
      const project = here('../baselines/aspnet');
      const env = { ...process.env, DOTNET_CLI_TELEMETRY_OPTOUT: '1', DOTNET_NOLOGO: '1' };
      const flags = ['--configuration', 'Release', '--disable-build-servers', '--verbosity', 'quiet'];
      execFileSync('dotnet', ['build', project, ...flags], { env, encoding: 'utf8' });
      const port = await freePort();
      return start('dotnet', [join(project, 'bin/Release/net10.0/Baseline.dll'), String(port)], port);
    },
    async etcd() {
      const port = await freePort();
      const [clientUrl, peerUrl] = [port, await freePort()].map((each) => `http://127.0.0.1:${each}`);
      const urls = [
        '--listen-client-urls',
        clientUrl,
        '--advertise-client-urls',
        clientUrl,
        '--listen-peer-urls',
        peerUrl,
      ];
      const cluster = ['--initial-advertise-peer-urls', peerUrl, '--initial-cluster', `default=${peerUrl}`];
      return start('etcd', ['--data-dir', join(folder, `etcd-${port}`), ...urls, ...cluster], port);
    },
    /** With its default durability: a snapshot now and then, and no log. */
    async redis() {
      const port = await freePort();
      return start(
        'redis-server',
        ['--bind', '127.0.0.1', '--port', String(port), '--dir', folder],
        port,
        openConnection,
      );
    },
    async stop() {
      currentUrl = databaseUrl;
      for (const client of clients.splice(0)) client.close();
      for (const pool of pools.splice(0)) await pool.end();
      for (const { child, exited } of running.splice(0).reverse()) {
        child.kill();
        await exited;
      }
    },
  };
}
