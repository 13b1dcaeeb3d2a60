import { SetupError } from '../api/setup-error.js';
import type { Database } from '../database/database.js';
import { decodeRows } from '../database/decode-rows.js';
import { sql } from '../database/statement.js';
import { fault, type Finding } from '../dialects/finding.js';
import { ModelMistake } from '../model/file/config.js';
import { append } from '../support/lists.js';
import { proposeModel } from '../tools/init/propose-model.js';
import { sampleModel } from '../sample/sample.js';
import { brokenGuards } from '../tools/check/guards.js';
import { check } from '../tools/check/check.js';
import { loadModel } from '../service/open-model.js';
import { connectionsNeeded, resolveLimits } from '../service/settings.js';
import type { DatabaseFlags } from './options.js';
import { describeDatabase, explainSample, withDatabase } from './with-database.js';

export { guardCommand } from './guard-command.js';

/** Lists the names of all columns in one query. Describing every table would take several queries for each. */
export async function columnNames({ query }: Database): Promise<Map<string, string[]>> {
  const names = new Map<string, string[]>();
  const result = await query(sql('SELECT TABLE_SCHEMA, TABLE_NAME, COLUMN_NAME FROM INFORMATION_SCHEMA.COLUMNS'));
  for (const { schema, table, column } of decodeRows(result, { schema: 'text', table: 'text', column: 'text' }))
    append(names, `${schema}.${table}`, column);
  return names;
}

export async function initCommand(flags: Omit<DatabaseFlags, 'strategy'> & { root: string }): Promise<void> {
  const model = await withDatabase({ ...flags, strategy: 'transaction' }, async (database) =>
    proposeModel(await database.dialect.readCatalogue(database.query), await columnNames(database), flags.root),
  );
  process.stdout.write(model);
}

const comment = (text: string): string => `-- ${text.replace(/[\r\n]/g, ' ')}\n`;

/** The output is a script that mends the faults. SQL that is only advised stands in it as a comment. */
function print(findings: Finding[]): void {
  for (const { problem, remedy } of findings.filter(({ severity }) => severity === 'fault')) {
    process.stdout.write(`${comment(problem)}${remedy ? `${remedy}\n` : ''}\n`);
  }
  for (const { problem, remedy } of findings.filter(({ severity }) => severity === 'advice')) {
    process.stdout.write(`${comment(`Advice: ${problem}`)}${remedy ? comment(remedy) : ''}\n`);
  }
}

export async function checkCommand(flags: DatabaseFlags): Promise<void> {
  const connections = connectionsNeeded(resolveLimits(flags, flags.strategy), flags.strategy);
  const findings = await withDatabase(flags, async (database) => {
    process.stdout.write(comment(`Database: ${describeDatabase(flags, database)}`));
    const model = await loadModel(database, flags.config ?? sampleModel).catch(async (error: unknown) => {
      if (error instanceof ModelMistake)
        print(await brokenGuards(database, await database.dialect.readCatalogue(database.query)));
      return explainSample(flags)(error);
    });
    const unusable = await database.whyUnusable();
    return [...(unusable === undefined ? [] : [fault(unusable)]), ...(await check(database, model, connections))];
  });
  print(findings);
  const faults = findings.filter(({ severity }) => severity === 'fault').length;
  if (faults > 0) throw new SetupError(`Found ${faults} problem(s). Each comes with its remedy.`);
  process.stdout.write('-- No problems found.\n');
}
