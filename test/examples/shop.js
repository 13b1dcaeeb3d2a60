import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { addressOf, either, sampleSql } from '../support/database.js';

export const inExamples = (name) => fileURLToPath(new URL(`../../examples/${name}`, import.meta.url));

export const page = readFileSync(new URL('../../docs/own-sql.md', import.meta.url), 'utf8');

/** The sample's tables, with the column that the page adds. */
export const schema = `${sampleSql}\n${/`(ALTER TABLE .*?)`/.exec(page)[1]}`;

export const serviceOptions = { strategy: 'lease', model: inExamples('model.yaml') };

export function installGuard({ url }) {
  const flags = ['--database-url', url, '--config', serviceOptions.model];
  execFileSync(process.execPath, [inExamples('../dist/cli/main.js'), 'guard', 'install', ...flags]);
}

/** A database's URL as the .NET driver of its engine takes it. */
export function connectionStringOf(url) {
  const { username, password, pathname } = new URL(url);
  const { host, port } = addressOf(url);
  const server = either(`Host=${host};Port=${port}`, `Server=${host},${port};Encrypt=false`);
  return `${server};Database=${pathname.slice(1)};User ID=${username};Password="${decodeURIComponent(password)}"`;
}
