import assert from 'node:assert/strict';
import { readdirSync, readFileSync } from 'node:fs';

const root = new URL('../../../', import.meta.url);
const read = (file) => readFileSync(new URL(file, root), 'utf8');

function filesUnder(folder, ending) {
  const names = readdirSync(new URL(folder, root), { recursive: true }).filter((name) => name.endsWith(ending));
  return names.map((name) => `${folder}/${name.replaceAll('\\', '/')}`).sort();
}

/** The migrations in order, then the sample. */
export const shippedScripts = filesUnder('sql/mssql', '.sql').map(read);

export function scripts(corpus) {
  for (const script of shippedScripts) corpus.printed(script);
}

/** What only Microsoft's server runs. Some of it is meant to fail there, so it is only parsed. */
export function testsOfTheServer(corpus) {
  for (const file of filesUnder('test', '.js').filter((name) => /\/sql-server[\w-]*(\.test)?\.js$/.test(name))) {
    for (const [, text] of read(file).matchAll(/\btsql`(.*?)`/gs)) corpus.printed(text, { onlyParsed: true });
  }
}

/** An example names its engine after the fence's `sql`, or in a comment on its first line. */
export function examples(corpus) {
  for (const page of ['README.md', ...filesUnder('docs', '.md')]) {
    for (const [, head, text] of read(page).matchAll(/^ *```(?:t-?)?sql\b(.*?)\n(.*?)^ *```/gms)) {
      const engine = head.trim() || /^-- (\w+(?: Server)?)/.exec(text)?.[1];
      if (['mssql', 'SQL Server'].includes(engine)) corpus.printed(text);
      else assert.match(String(engine), /^postgres/i, `An SQL example in ${page} names no engine.`);
    }
  }
}
