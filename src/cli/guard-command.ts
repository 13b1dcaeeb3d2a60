import { clauseOf, SetupError } from '../api/setup-error.js';
import { failedWith } from '../database/database-error.js';
import type { Database } from '../database/database.js';
import type { Statement } from '../database/statement.js';
import { guardedTables, guardsOfModel } from '../dialects/guard.js';
import { migrate } from '../locking/lease/migrations.js';
import type { Model } from '../model/entity-type.js';
import { guardFindings } from '../tools/check/guards.js';
import { loadModel } from '../service/open-model.js';
import type { DatabaseFlags } from './options.js';
import { withDatabase, withModel } from './with-database.js';

const warn = (message: string): void => void process.stderr.write(`entity-lock: ${message}\n`);

async function apply(database: Database, action: 'install' | 'remove', statements: Statement[]): Promise<void> {
  await database.run('write', statements).catch((error: unknown) => {
    if (failedWith(error, 'busy', 'deadlock')) {
      throw new SetupError(
        'A table is in use, perhaps by a held lock. Nothing was changed; try again when none is held.',
      );
    }
    if (!failedWith(error, 'forbidden', 'other', 'schema-changed', 'invalid')) throw error;
    const instead = action === 'install' ? ', or give a DBA the output of "guard print"' : '';
    throw new SetupError(`Cannot ${action} the guard: ${clauseOf(error)}. Run this as the tables' owner${instead}.`);
  });
}

/** The statements that install the guard. They first remove the triggers that an earlier form of the model left. */
async function installation({ dialect: { guard }, query }: Database, model: Model): Promise<Statement[]> {
  return [...guard.remove(guardsOfModel(guard, await guard.installed(query), model)), ...guard.install(model)];
}

function print(flags: DatabaseFlags): Promise<string> {
  return withModel(flags, async (database, model) => database.dialect.guard.print(await installation(database, model)));
}

function install(flags: DatabaseFlags): Promise<string> {
  return withModel(flags, async (database, model) => {
    if (flags.strategy === 'lease') await migrate(database, warn);
    await apply(database, 'install', await installation(database, model));
    const findings = await guardFindings(database, model, await database.dialect.readCatalogue(database.query));
    for (const { problem } of findings) warn(problem);
    return `Installed the guard on ${guardedTables(model).length} table(s).\n`;
  });
}

/** Removes the model's guards. Without a model, or with one that no longer fits the database, it removes every guard. */
function remove(flags: DatabaseFlags): Promise<string> {
  return withDatabase(flags, async (database) => {
    const { guard } = database.dialect;
    const unfit = (error: unknown): undefined => {
      if (!(error instanceof SetupError)) throw error;
      process.stderr.write(`entity-lock: removing every guard, since the model cannot be used: ${error.message}\n`);
    };
    const model = flags.config === undefined ? undefined : await loadModel(database, flags.config).catch(unfit);
    const installed = await guard.installed(database.query);
    const chosen = model ? guardsOfModel(guard, installed, model) : installed;
    await apply(database, 'remove', guard.remove(chosen));
    const others = installed.length - chosen.length;
    const rest = others > 0 ? `${others} table(s) keep another model's guard. Without --config, those go too.\n` : '';
    return `Removed the guard from ${chosen.length} table(s).\n${rest}`;
  });
}

export async function guardCommand(action: 'install' | 'remove' | 'print', flags: DatabaseFlags): Promise<void> {
  process.stdout.write(await { install, remove, print }[action](flags));
}
