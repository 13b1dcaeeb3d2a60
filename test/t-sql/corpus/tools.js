import assert from 'node:assert/strict';
import { columnNames } from '../../../dist/cli/schema-commands.js';
import { DatabaseError } from '../../../dist/database/database-error.js';
import { guardName } from '../../../dist/dialects/guard-name.js';
import { guardedTables } from '../../../dist/dialects/guard.js';
import { readObstacles } from '../../../dist/dialects/mssql/obstacles.js';
import { installSample } from '../../../dist/sample/sample.js';
import { check } from '../../../dist/tools/check/check.js';
import { model } from './models.js';
import { recordingDatabase } from './recording-database.js';

const SERVER = [/FROM sys\.databases/, [['shop', '0', '0', '1']]];

function inspection(corpus, { sessions }) {
  const { before, after } = sessions.label('a lock');
  corpus.sent([...before, ...after, ...sessions.unlabel, sessions.list, sessions.limitWaits(150)]);
}

export async function startUp(corpus) {
  const database = recordingDatabase(corpus, [SERVER]);
  await database.dialect.inspect(database.query);
  await database.whyUnusable();
  inspection(corpus, database.dialect);

  const old = recordingDatabase(corpus, [SERVER, [/OPENJSON/, new DatabaseError('other', 'Invalid object name.')]]);
  await assert.rejects(old.dialect.inspect(old.query), ({ message }) => {
    corpus.printed(message.slice(message.indexOf('ALTER')));
    return true;
  });
}

export async function catalogueQueries(corpus) {
  const { dialect, query } = recordingDatabase(corpus, [[/^SELECT name FROM sys.objects/, [['policy']]]]);
  const catalogue = await dialect.readCatalogue(query);
  await catalogue.describe({ id: '1', schema: 'dbo', name: 'any' });
  await columnNames({ query });
  corpus.sent(dialect.catalogueStamp(['1', '2']));

  const refusing = recordingDatabase(corpus, [
    [/is_memory_optimized/, [['no row locks']]],
    [/is_masked = 1/, [['Note', 'masked', 'entity_lock_service']]],
  ]);
  const { table, columns } = await readObstacles(refusing.query, '1', model.get('orders').table.sql);
  for (const { remedy } of [table, ...columns.values()]) corpus.printed(remedy);
}

export async function guard(corpus) {
  const { dialect, query } = recordingDatabase(corpus, [
    [/grantee_principal_id = 0/, [['1']]],
    [/sys\.configurations/, [['0']]],
  ]);
  const { guard } = dialect;
  const tables = guardedTables(model);
  corpus.sent([...guard.install(model), ...guard.remove(tables.map(({ table }) => guardName(table)))]);
  corpus.printed(guard.print(guard.install(model)));
  await guard.installed(query);
  const installed = tables.map((guarded) => [guardName(guarded.table), guarded]);
  for (const { remedy } of await guard.obstacles(query, installed)) if (remedy) corpus.printed(remedy);
}

export async function remedies(corpus) {
  const database = recordingDatabase(corpus, [
    SERVER,
    [/HAS_PERMS_BY_NAME/, [['entity_lock_service', 'TABLE', '0', '0', '0', '0']]],
    [/allow_row_locks/, [['index']]],
  ]);
  for (const { remedy } of await check(database, model, 100)) if (remedy) corpus.printed(remedy);
}

export async function sample(corpus) {
  await installSample(recordingDatabase(corpus));
}
