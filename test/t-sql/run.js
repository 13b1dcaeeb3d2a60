// Has Microsoft's libraries check the product's T-SQL. README.md in this folder says what checks what.
import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { dotnet, env } from '../support/dotnet.js';
import { brokenPieces } from './broken.js';
import { startCoverage } from './coverage.js';
import { functions } from './functions.js';

const SHOWN_PER_SECTION = 20;

const project = fileURLToPath(new URL('checker', import.meta.url));

function askChecker(request) {
  const options = { env, input: JSON.stringify(request), maxBuffer: Infinity, stdio: ['pipe', 'pipe', 'inherit'] };
  return JSON.parse(execFileSync('dotnet', [`${project}/bin/Debug/net10.0/Checker.dll`], options));
}

function faultOf({ failsIn }, problems) {
  if (!failsIn) return problems.map(({ check, message }) => `${check}: ${message}`).join('\n');
  return problems.some(({ check }) => check === failsIn) ? undefined : `The check "${failsIn}" let this pass.`;
}

const totals = { passed: 0, failed: 0 };

function report(title, results) {
  const failures = results.filter(({ fault }) => fault);
  if (results.length === 0) failures.push({ fault: 'Nothing was found to check.', text: title });
  console.log(`${failures.length > 0 ? 'FAIL' : 'ok  '} ${String(results.length).padStart(4)} ${title}`);
  // One fault of a builder shows in many pieces.
  const distinct = [...new Map(failures.map((each) => [each.kind ?? each, each])).values()];
  for (const { fault, text } of distinct.slice(0, SHOWN_PER_SECTION)) {
    console.log(`\n${fault}\n${text.slice(0, 1500).replace(/^/gm, '    ')}\n`);
  }
  totals.passed += results.filter(({ fault }) => !fault).length;
  totals.failed += failures.length;
}

if (!process.argv.includes('--no-dotnet-build')) {
  dotnet('build', project, '--disable-build-servers', '--verbosity', 'quiet');
  dotnet('format', project, '--no-restore', '--verify-no-changes');
}

const endCoverage = await startCoverage();
const { gatherPieces, schema, systemSchema } = await import('./corpus/index.js');
const pieces = await gatherPieces();
const literals = await endCoverage();
const { compareConnectionStrings, connectionStrings, passwords } = await import('./connection-strings.js');

const all = [...pieces, ...brokenPieces];
const reply = askChecker({ schema, functions, pieces: all, connectionStrings, passwords });
const results = all.map((piece, at) => {
  const fault = faultOf(piece, reply.problems[at]);
  return { ...piece, fault, kind: piece.part && fault.split('\n')[0] };
});

console.log(`Parsed under the grammars ${reply.grammars.join(', ')}, bound by DacFx, and held to the rules:`);
for (const part of new Set(pieces.map((piece) => piece.part))) {
  report(
    `pieces: ${part}`,
    results.filter((result) => result.part === part),
  );
}
report('statements, half sound and half broken, of which only the broken must fail', results.slice(pieces.length));
report(
  'literals of SQL in the product, each reached and in a piece',
  literals.map(({ text, faultIn }) => ({ text, fault: faultIn(pieces) })),
);
report('connection strings, against SqlConnectionStringBuilder', compareConnectionStrings(reply));

const standIns = [...systemSchema.matchAll(/^CREATE \w+ (\S+)/gm)].map((match) => match[1]);
console.log(`\nBound only against the stand-ins in test/t-sql/system.sql: ${standIns.join(', ')}.`);
console.log('Nothing here ran on a server.');
console.log(`${totals.passed} passed, ${totals.failed} failed`);
process.exitCode = totals.failed > 0 ? 1 : 0;
