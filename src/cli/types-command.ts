import { printTypes } from '../tools/types/print-types.js';
import type { DatabaseFlags } from './options.js';
import { withModel } from './with-database.js';

export async function typesCommand(flags: DatabaseFlags): Promise<void> {
  process.stdout.write(await withModel(flags, (_database, model) => Promise.resolve(printTypes(model))));
}
