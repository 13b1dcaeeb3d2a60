// Checks leases.pml with Spin, which needs gcc and 1 GB of memory. With a safeguard's name as its argument, it prints the interleaving
// that goes wrong without that safeguard.
import { execFileSync } from 'node:child_process';
import { copyFileSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** Each safeguard, with the property that must fail without it, and the parts that it takes to show that. */
const SAFEGUARDS = {
  GRANTS_TAKE_TURNS: ['exclusion', 'GRANT'],
  GRANT_TRIES_PATH: ['exclusion', 'GRANT BREAK ENTER'],
  GRANT_LOCKS_ROWS: ['guardHolds', 'GRANT PLAIN_SQL GUARD'],
  GRANT_CONFIRMS: ['finalExpiry', 'GRANT EXPIRY'],
  SHARED_GRANT_TAKES_ONE: ['exclusion', 'SHARED_GRANT'],
  ABORT_KEEPS_LEASE: ['lockStands', 'GRANT'],
  TAKE_OVER_ENDS_LEASE: ['exclusion', 'TAKE_OVER'],
  NEXT_CHECKS_AGAIN: ['nextMatches', 'NEXT SAVE'],
  SAVE_LOCKS_ROWS: ['noLostUpdate', 'GRANT SAVE PLAIN_SQL'],
  SAVE_COMPARES_VERSION: ['noLostUpdate', 'GRANT SAVE PLAIN_SQL'],
  SAVE_HOLDS_LEASE: ['exclusion', 'GRANT SAVE BREAK'],
  REAPER_CONFIRMS: ['finalExpiry', 'GRANT REAPER EXPIRY'],
  HEARTBEAT_READS_CLOCK_LAST: ['finalExpiry', 'GRANT REAPER EXPIRY'],
  GUARD_CONFIRMS: ['finalExpiry', 'GRANT EXPIRY PLAIN_SQL GUARD'],
  GUARD_LOCKS_PARENT: ['guardHolds', 'GRANT PLAIN_SQL GUARD'],
  ENTER_CONFIRMS: ['finalExpiry', 'GRANT EXPIRY ENTER'],
  ENTER_HOLDS_PATH: ['exclusion', 'GRANT BREAK ENTER'],
  ENTER_CHECKS_LEASE: ['exclusion', 'GRANT BREAK ENTER'],
  FINISH_CHECKS_LEASE: ['noLostUpdate', 'GRANT EXPIRY FINISH SECOND_APPLICATION PLAIN_SQL GUARD'],
  FINISH_ENDS_LEASE: ['storedOnce', 'GRANT FINISH SECOND_APPLICATION'],
};

/** Release 0.2.0 lacked these, so the runs without them are its races. */
const NEW_SINCE_RELEASE = [
  'ABORT_KEEPS_LEASE',
  'GRANT_CONFIRMS',
  'REAPER_CONFIRMS',
  'HEARTBEAT_READS_CLOCK_LAST',
  'GUARD_CONFIRMS',
  'FINISH_ENDS_LEASE',
];

const MODEL = new URL('leases.pml', import.meta.url);
const names = /^mtype = \{(.*?)\}/ms.exec(readFileSync(MODEL, 'utf8'))[1].match(/\b[A-Z_]{2,}\b/g);
const folder = mkdtempSync(join(tmpdir(), 'entity-lock-model-'));

function execute(program, args, env = {}) {
  try {
    return execFileSync(program, args, { cwd: folder, encoding: 'utf8', env: { ...process.env, ...env } });
  } catch (error) {
    throw new Error(
      error.code === 'ENOENT' ? `Install ${program}, which this check needs.` : `${error.message}\n${error.stdout}`,
    );
  }
}

function pan(parts, ...args) {
  const chosen = parts.split(' ');
  const unknown = chosen.find((name) => !names.includes(name));
  if (unknown) throw new Error(`The model has no part named ${unknown}.`);
  return execute('./pan', args, { CHOSEN: names.map((name) => Number(chosen.includes(name))).join('') });
}

function search(parts, ...args) {
  const output = pan(parts, '-n', '-m500000', ...args);
  return {
    broken: /^pan:\d+: (?:assertion violated )?(.*) \(at depth/m.exec(output)?.[1],
    whole: /errors: 0/.test(output) && !/too small|not completed/.test(output),
    states: Number(/(\S+) states, stored/.exec(output)[1]),
  };
}

function report(passed, text) {
  console.log(`${passed ? 'ok  ' : 'FAIL'} ${text}`);
  if (!passed) process.exitCode = 1;
}

function checkAll() {
  for (const [safeguard, [property, parts]] of Object.entries(SAFEGUARDS)) {
    const { broken = 'nothing' } = search(`${parts} ${safeguard}`, '-w18');
    const release = NEW_SINCE_RELEASE.includes(safeguard) ? ', as in 0.2.0' : '';
    report(broken === property, `without ${safeguard}${release}: ${broken} fails`);
  }
  const everything = names.filter((name) => !Object.hasOwn(SAFEGUARDS, name));
  const { broken, whole, states } = search(everything.join(' '), '-w24');
  const failure = broken ? `${broken} fails` : 'the search was cut short';
  const success = `every property holds in all ${states.toLocaleString('en')} states`;
  report(whole, `with all parts and safeguards: ${whole ? success : failure}`);
}

function explain(safeguard) {
  if (!Object.hasOwn(SAFEGUARDS, safeguard)) throw new Error(`Name one of ${Object.keys(SAFEGUARDS).join(', ')}.`);
  const parts = `${SAFEGUARDS[safeguard][1]} ${safeguard}`;
  pan(parts, '-n', '-i', '-m200', '-w18');
  console.log(pan(parts, '-r').replace(/^#processes.*/ms, ''));
}

try {
  const [safeguard] = process.argv.slice(2);
  copyFileSync(MODEL, join(folder, 'leases.pml'));
  execute('spin', ['-a', 'leases.pml']);
  // With REACH and -i, the search goes on until it has the shortest interleaving.
  execute('gcc', ['-O2', '-w', '-DSAFETY', '-DNOFAIR', ...(safeguard ? ['-DREACH'] : []), '-o', 'pan', 'pan.c']);
  if (safeguard) explain(safeguard);
  else checkAll();
} finally {
  rmSync(folder, { recursive: true, force: true });
}
