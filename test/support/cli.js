import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { apiAt, eventually } from './api.js';

const main = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

/** Starts the command line and scratch folders, and clears both away after each test. */
export function useCli() {
  const children = [];
  const folders = [];

  afterEach(async () => {
    for (const { child, exited } of children.splice(0)) {
      if (process.platform !== 'win32') child.kill('SIGCONT');
      child.kill('SIGTERM');
      await exited;
    }
    for (const folder of folders.splice(0)) rmSync(folder, { recursive: true, force: true });
  });

  function start(args, { env, ...options } = {}) {
    const child = spawn(process.execPath, [main, ...args], { env: { ...process.env, ...env }, ...options });
    const output = { stdout: '', stderr: '' };
    for (const name of ['stdout', 'stderr'])
      child[name].setEncoding('utf8').on('data', (text) => (output[name] += text));
    const exited = once(child, 'close').then(([code]) => ({ code, ...output }));
    children.push({ child, exited });
    return { child, output, exited };
  }

  function folder() {
    folders.push(mkdtempSync(join(tmpdir(), 'entity-lock-test-')));
    return folders.at(-1);
  }

  return {
    folder,
    file(content, name = 'model.yaml') {
      const path = join(folder(), name);
      writeFileSync(path, content);
      return path;
    },
    run: (args, options) => start(args, options).exited,
    async serve(args, options) {
      const started = start(['serve', '--port', '0', ...args], options);
      const url = await eventually(() => {
        if (started.child.exitCode !== null) throw new Error(`serve ended: ${started.output.stderr}`);
        return /"url":"([^"]+)"/.exec(started.output.stdout)?.[1];
      }, 60_000);
      const log = () =>
        started.output.stdout
          .split('\n')
          .slice(0, -1)
          .map((line) => JSON.parse(line));
      const kill = (signal) => (started.child.kill(signal), started.exited);
      return { ...apiAt(url), ...started, log, kill };
    },
  };
}
