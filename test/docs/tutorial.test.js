import { execFile } from 'node:child_process';
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { useCli } from '../support/cli.js';
import { engine, useDatabase } from '../support/database.js';

const root = fileURLToPath(new URL('../..', import.meta.url));
const page = readFileSync(join(root, 'docs/tutorial.md'), 'utf8');
const cli = useCli();
const database = useDatabase();

(engine === 'postgres' ? test : test.skip)(
  "the programs print what their comments say, on the sample's database",
  async () => {
    const cwd = cli.folder();
    mkdirSync(join(cwd, 'node_modules'));
    symlinkSync(root, join(cwd, 'node_modules/entity-lock'), 'junction');
    symlinkSync(join(root, 'node_modules/pg'), join(cwd, 'node_modules/pg'), 'junction');
    writeFileSync(join(cwd, 'package.json'), '{"type": "module"}');
    const service = await cli.serve([], { cwd });

    const programs = [...page.matchAll(/^```js (\S+)\n(.*?)^```/gms)];
    expect(programs.map(([, name]) => name)).toEqual(['two-users.js', 'plain-sql.js', 'crash.js', 'wait.js']);
    for (const [, name, code] of programs) {
      writeFileSync(join(cwd, name), code.replaceAll('http://127.0.0.1:3000', service.url));
      const { stdout } = await promisify(execFile)(process.execPath, [name], { cwd });
      const comments = [...code.matchAll(/console\.log\(.*\); \/\/ (.*)/g)].map(([, text]) => text);
      expect([name, stdout.split('\n').slice(0, -1)]).toEqual([name, comments]);
    }
  },
);

test("the commands of the last step serve the reader's own database", async () => {
  const [init, check, serve] = [...page.matchAll(/^npx entity-lock (.*?)(?: > .*)?$/gm)].map(([, line]) =>
    line.split(' '),
  );
  const options = { cwd: cli.folder(), env: { ENTITY_LOCK_DATABASE_URL: database.url } };
  writeFileSync(join(options.cwd, 'model.yaml'), (await cli.run(init, options)).stdout);
  expect((await cli.run(check, options)).code).toBe(0);
  const service = await cli.serve(serve.slice(1), options);
  expect((await service.data('invoices/1')).invoice_positions).toHaveLength(3);
});
