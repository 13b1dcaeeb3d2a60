import { spawnSync } from 'node:child_process';
import { chownSync, cpSync, mkdtempSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import pg from 'pg';
import { Cluster, SUPERUSER } from '../../dist/embedded/cluster.js';

/** The path of a program, or undefined where it is not installed. */
export const installed = (name) =>
  [name, `/usr/sbin/${name}`].find((path) => !spawnSync(path, ['--version'], { stdio: 'ignore' }).error);

/** A PostgreSQL server for tests that change its settings or its role. */
export class OwnServer {
  folder = mkdtempSync(join(tmpdir(), 'entity-lock-test-'));

  /** @param original A stopped server to copy. */
  async create(original) {
    if (original) cpSync(original.folder, this.folder, { recursive: true });
    this.cluster = await Cluster.open(this.folder);
    return this;
  }

  async start() {
    this.port = await this.cluster.start(this.port);
  }

  url(query = '', place = `127.0.0.1:${this.port}`) {
    return `postgres://${SUPERUSER}:${this.cluster.password}@${place}/postgres${query && `?${query}`}`;
  }

  /** Writes a file that only the server's account can read into its data directory. */
  put(name, content) {
    const data = join(this.folder, 'postgres');
    const { uid, gid } = statSync(data);
    writeFileSync(join(data, name), content, { mode: 0o600 });
    if (process.getuid?.() === 0) chownSync(join(data, name), uid, gid);
  }

  async query(text) {
    const client = new pg.Client(this.url());
    await client.connect();
    return (await client.query(text).finally(() => client.end())).rows;
  }

  async remove() {
    if (await this.cluster?.runningPort()) await this.cluster.stop('immediate');
    rmSync(this.folder, { recursive: true, force: true });
  }
}
