import { readdirSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import * as first from './inputs.js';
import * as second from './inputs-0.2.0.js';

/** What a release was given, and the ways to the fixtures that it wrote. */
function release(version, inputs) {
  const path = (name) => fileURLToPath(new URL(`fixtures/${version}/${name}`, import.meta.url));
  const text = (name) => readFileSync(path(name), 'utf8');
  return {
    version,
    ...inputs,
    path,
    text,
    json: (name) => JSON.parse(text(name)),
    migrations: (engine) => readdirSync(path(`${engine}/migrations`)).map((file) => `${engine}/migrations/${file}`),
  };
}

export const releases = [release('0.1.0', first), release('0.2.0', { ...first, ...second })];

export function releaseNamed(version) {
  const found = releases.find((each) => each.version === version);
  if (!found)
    throw new Error(`There is no release ${version}. Use ${releases.map((each) => each.version).join(' or ')}.`);
  return found;
}
