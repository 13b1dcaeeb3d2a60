import type { ExecFileOptions } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { appendFile, chmod, chown, mkdir, readFile, rename, rm, stat, writeFile } from 'node:fs/promises';
import { type AddressInfo, createServer } from 'node:net';
import { join, resolve } from 'node:path';
import { messageOf, SetupError } from '../api/setup-error.js';
import { type Account, exists, findBinaries, launch, run } from './binaries.js';

const MAJOR_VERSION = '18';
const NOBODY = 65534;
export const SUPERUSER = 'postgres';

const CONFIGURATION = `
listen_addresses = '127.0.0.1'
unix_socket_directories = ''
max_connections = 200
`;

async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

/** PostgreSQL refuses to run as root. So root runs it as the owner of the data, or else as nobody. */
async function accountFor(data: string): Promise<Account> {
  if (process.getuid?.() !== 0) return {};
  const owner = await stat(data).catch(() => undefined);
  return owner && owner.uid !== 0 ? { uid: owner.uid, gid: owner.gid } : { uid: NOBODY, gid: NOBODY };
}

/**
 * The embedded database's folder: `password`, and PostgreSQL's data directory `postgres/` with `server.log` in it.
 * That layout and the major version are a stored format.
 */
export class Cluster {
  private constructor(
    private readonly folder: string,
    private readonly account: Account,
    private readonly binaries: string,
    readonly password: string,
  ) {}

  static async open(dataDir: string): Promise<Cluster> {
    const folder = resolve(dataDir);
    const account = await accountFor(join(folder, 'postgres'));
    const binaries = await findBinaries(account);
    const passwordFile = join(folder, 'password');
    await mkdir(folder, { recursive: true, mode: 0o700 });
    if (!(await exists(join(folder, 'postgres'))))
      await writeFile(passwordFile, randomBytes(24).toString('hex'), { mode: 0o600 });
    const cluster = new Cluster(folder, account, binaries, (await readFile(passwordFile, 'utf8')).trim());
    if (!(await exists(cluster.data))) await cluster.initialise();
    const version = (await readFile(join(cluster.data, 'PG_VERSION'), 'utf8')).trim();
    if (version !== MAJOR_VERSION) {
      throw new SetupError(
        `${folder} holds data of PostgreSQL ${version}, and this release runs ${MAJOR_VERSION}. Choose another --data-dir.`,
      );
    }
    return cluster;
  }

  private get data(): string {
    return join(this.folder, 'postgres');
  }

  /** The port of a server that is running on this folder, if there is one. */
  async runningPort(): Promise<number | undefined> {
    const file = join(this.data, 'postmaster.pid');
    const [pid, , , port] = (await readFile(file, 'utf8').catch(() => '')).split('\n');
    if (!pid) return undefined;
    if (process.platform !== 'linux')
      return this.control('status').then(
        () => Number(port),
        () => undefined,
      );
    // After a reboot or in a new container, the recorded process id may be another program's.
    if (/^\d+ \(postgres\) [^Z]/.test(await readFile(`/proc/${pid}/stat`, 'utf8').catch(() => ''))) return Number(port);
    await rm(file, { force: true });
    return undefined;
  }

  /** @returns The port. */
  async start(port?: number): Promise<number> {
    port ??= await freePort();
    // A copy or a restore of the folder often loses its owner and mode.
    if (this.account.uid !== undefined && (await stat(this.data)).uid !== this.account.uid) {
      await run('chown', ['-R', `${this.account.uid}:${this.account.gid}`, this.data]);
    }
    await chmod(this.data, 0o700);
    try {
      const args = ['start', '-w', '-l', 'server.log', '-o', `-p ${port}`];
      await launch(join(this.binaries, 'pg_ctl'), args, this.within(this.data));
      return port;
    } catch {
      const log = await readFile(join(this.data, 'server.log'), 'utf8').catch(messageOf);
      throw new SetupError(
        `The embedded database did not start. Its log ends: ${log.trim().split('\n').slice(-3).join(' ')}`,
      );
    }
  }

  async stop(mode: 'fast' | 'immediate' = 'fast'): Promise<void> {
    await this.control('stop', '-w', '-m', mode);
  }

  private control(...args: string[]): Promise<void> {
    return run(join(this.binaries, 'pg_ctl'), args, this.within(this.data));
  }

  /**
   * How to run one of PostgreSQL's programs in a data directory. The server's account may be unable to pass the folders
   * above it, as under /root. But the child process enters the directory before it changes its account, and
   * /proc/self/cwd then leads there without passing them.
   */
  private within(folder: string): ExecFileOptions {
    const here = this.account.uid !== undefined && process.platform === 'linux' ? '/proc/self/cwd' : folder;
    const { PATH, SystemRoot, ComSpec } = process.env;
    return { ...this.account, cwd: folder, env: { PGDATA: here, PATH, SystemRoot, ComSpec } };
  }

  /**
   * The data directory is made in a scratch folder and then moved, so that an interrupted first start leaves no
   * half-made database. Only initdb is run, since `postgres` itself refuses to run for an administrator of Windows.
   */
  private async initialise(): Promise<void> {
    const scratch = `${this.data}.new`;
    const [fresh, passwordCopy] = [join(scratch, 'data'), join(scratch, 'password')];
    await rm(scratch, { recursive: true, force: true });
    await mkdir(fresh, { recursive: true, mode: 0o700 });
    // The server's account may be unable to read the original.
    await writeFile(passwordCopy, this.password, { mode: 0o600 });
    const { uid, gid = NOBODY } = this.account;
    if (uid !== undefined) for (const path of [passwordCopy, fresh, scratch]) await chown(path, uid, gid);
    const login = ['-U', SUPERUSER, `--pwfile=${join('..', 'password')}`, '--auth=scram-sha-256'];
    const locale = ['--encoding=UTF8', '--locale=C', '--locale-provider=builtin', '--builtin-locale=C.UTF-8'];
    await run(join(this.binaries, 'initdb'), [...login, ...locale, '--no-instructions'], this.within(fresh));
    await writeFile(join(fresh, 'pg_hba.conf'), 'host all all 127.0.0.1/32 scram-sha-256\n');
    await appendFile(join(fresh, 'postgresql.conf'), CONFIGURATION);
    await rename(fresh, this.data);
    await rm(scratch, { recursive: true, force: true });
  }
}
