// `node --import 'without.js?NAME'` switches one fast path off. It rewrites the compiled code as Node loads it, so
// that the product needs no switches of its own.
import { register } from 'node:module';
import { isMainThread } from 'node:worker_threads';
import { fastPaths } from './fast-paths.js';

if (isMainThread) register(import.meta.url);

const { file, replace } = fastPaths[decodeURIComponent(new URL(import.meta.url).search.slice(1))];

export async function load(url, context, nextLoad) {
  const loaded = await nextLoad(url, context);
  if (!url.endsWith(`/dist/${file}`)) return loaded;
  const source = String(loaded.source).replace(...replace);
  if (source === String(loaded.source)) throw new Error(`dist/${file} no longer has ${replace[0]}.`);
  return { ...loaded, source };
}
