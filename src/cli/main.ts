#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { Argument, Command, type Option } from 'commander';
import { messageOf } from '../api/setup-error.js';
import {
  databaseOptions,
  ENV_PREFIX,
  limitOptions,
  listOption,
  modelOptions,
  numberOption,
  option,
} from './options.js';

const { version } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8')) as {
  version: string;
};

const program = new Command('entity-lock')
  .description('Lock, edit and save entities that span several tables.')
  .version(version)
  // A mistyped flag is echoed with its value, which may be a key or a password.
  .configureOutput({
    outputError: (text, write) => write(text.replace(/('--[\w-]+)=.*'/s, "$1'").replace(/:\/\/.*@/s, '://')),
  });

function command(name: string, description: string, options: Option[]): Command {
  return options.reduce((own, each) => own.addOption(each), program.command(name).description(description));
}

/** A command's code is loaded only when it runs, since loading all of it takes half a second. */
function lazily<Name extends string>(
  load: () => Promise<Record<NoInfer<Name>, (...values: never[]) => Promise<void>>>,
  name: Name,
): (...values: unknown[]) => Promise<void> {
  return async (...values) => (await load())[name](...(values as never[]));
}

const remoteOptions = (): Option[] => [
  option('--url <url>', 'the running service').default('http://127.0.0.1:3000'),
  option('--api-key <key>', 'an API key, an admin key or a JWT'),
];

command('serve', 'run the service', [
  ...databaseOptions(),
  ...modelOptions(),
  option(
    '--hooks <file>',
    'a JavaScript module that exports beforeSave or beforeLock, with a function for each root type',
  ),
  option('--host <host>', 'any other than loopback needs credentials').default('127.0.0.1'),
  numberOption('--port <n>', '0 picks a free one', 0, 65_535).default(3000),
  listOption('--api-keys <keys>', 'comma-separated'),
  listOption('--admin-keys <keys>', 'comma-separated; these may break any lock'),
  option('--jwks-url <url>', 'where the keys that verify JWTs are published'),
  option('--jwt-issuer <issuer>', 'the "iss" that a JWT must have'),
  option('--jwt-audience <audience>', 'the "aud" that a JWT must have'),
  option('--jwt-user-claim <claim>', 'names the user (default: sub)'),
  option('--jwt-roles-claim <claim>', 'lists admin, read-only, lock-only and type:NAME (default: roles)'),
  listOption('--cors-origins <origins>', 'comma-separated origins whose pages may call the API'),
  numberOption(
    '--console-idle-timeout <n>',
    "seconds after which the console releases an idle user's lock; 0 for never (default: 900)",
    0,
  ),
  option('--console-sign-out-url <url>', 'where the console sends the browser after signing out'),
  ...limitOptions(),
  numberOption('--max-body-bytes <n>', 'size of a request body with entity data (default: 16777216)'),
  numberOption('--max-subscribers <n>', 'open event streams (default: 10000)'),
  numberOption(
    '--request-timeout-ms <n>',
    "silence after which a caller's body or event stream is given up (default: 60000)",
    1,
    86_400_000,
  ),
  numberOption('--shutdown-timeout-ms <n>', 'wait for running requests after SIGTERM', 1, 86_400_000).default(25_000),
  option('--log-level <level>', 'debug adds a line for each request')
    .choices(['debug', 'info', 'warn', 'error', 'silent'])
    .default('info'),
]).action(lazily(() => import('./serve.js'), 'serve'));

command('init', "print a model for a table, from the database's foreign keys", [
  option('--root <table>', "the entity's top table").makeOptionMandatory(),
  ...databaseOptions(),
]).action(lazily(() => import('./schema-commands.js'), 'initCommand'));

command('check', 'print what the database lacks, with the SQL that mends it', [
  ...databaseOptions(),
  ...modelOptions(),
  ...limitOptions(['maxLocks', 'poolSize']),
]).action(lazily(() => import('./schema-commands.js'), 'checkCommand'));

command('types', 'print TypeScript types for the model', [...databaseOptions(), ...modelOptions()]).action(
  lazily(() => import('./types-command.js'), 'typesCommand'),
);

command('guard', "manage the triggers that make other applications' writes respect locks", [
  ...databaseOptions(),
  ...modelOptions(),
])
  .addArgument(new Argument('<action>').choices(['install', 'remove', 'print']))
  .action(lazily(() => import('./schema-commands.js'), 'guardCommand'));

command('locks', 'list the locks of a running service', [
  ...remoteOptions(),
  option('--path <path>', 'only locks on, above or below this path, or of this type'),
  option('--user <user>', "only this user's locks"),
  option('--json', 'print a JSON array'),
]).action(lazily(() => import('./lock-commands.js'), 'locksCommand'));

command('break', 'break a lock of a running service', [
  ...remoteOptions(),
  option('--reason <text>', 'for the audit line and the event').default('broken from the command line'),
])
  .argument('<id>', 'as "locks" shows it')
  .action(lazily(() => import('./lock-commands.js'), 'breakCommand'));

// Compose files and CI systems pass a variable that is not set as empty text.
for (const [name, value] of Object.entries(process.env))
  if (name.startsWith(ENV_PREFIX) && value === '') delete process.env[name];

try {
  await program.parseAsync();
} catch (error) {
  process.stderr.write(`entity-lock: ${messageOf(error)}\n`);
  process.exitCode = 1;
}
