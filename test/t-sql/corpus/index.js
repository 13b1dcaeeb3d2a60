import { readFileSync } from 'node:fs';
import { Corpus } from './corpus.js';
import { examples, scripts, shippedScripts, testsOfTheServer } from './files.js';
import { idempotencyKeys } from './idempotency.js';
import { events, instances, laterTables, lockStatements, sessions, upkeep } from './leases.js';
import { modelSchema } from './models.js';
import { controlStatements, nativeJson, rowStatements, sharedRequests } from './rows.js';
import { catalogueQueries, guard, remedies, sample, startUp } from './tools.js';

const PARTS = {
  'row statements': [rowStatements, sharedRequests, nativeJson],
  'control statements': [controlStatements],
  leases: [lockStatements, sessions, laterTables, instances, events, upkeep],
  'idempotency keys': [idempotencyKeys],
  'start-up and catalogue': [startUp, catalogueQueries],
  guard: [guard],
  check: [remedies],
  'migrations and sample': [scripts, sample],
  docs: [examples],
  "tests of Microsoft's server, only parsed": [testsOfTheServer],
};

export const systemSchema = readFileSync(new URL('../system.sql', import.meta.url), 'utf8');

/** All that the pieces may name. The account is the one in the docs' examples. */
export const schema = [
  systemSchema,
  ...shippedScripts,
  ...modelSchema,
  'CREATE USER entity_lock_service WITHOUT LOGIN',
];

export async function gatherPieces() {
  const corpus = new Corpus();
  for (const [part, adders] of Object.entries(PARTS)) {
    corpus.part = part;
    for (const add of adders) await add(corpus);
  }
  return corpus.pieces;
}
