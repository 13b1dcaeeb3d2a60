import { readFile } from 'node:fs/promises';
import type { Data } from '../api/types.js';
import type { Database } from '../database/database.js';
import type { BeforeSave } from '../entity/save-context.js';
import type { ModelConfig } from '../model/file/config.js';

export const sampleModel: ModelConfig = {
  entities: {
    invoices: {
      table: 'invoices',
      readOnly: ['total'],
      unique: [['number']],
      children: { positions: { table: 'invoice_positions' } },
    },
  },
};

/** A hook sees a decimal with all its column's places, so without its point `unit_price` is in cents. */
function cents({ quantity, unit_price: price }: Data): bigint {
  // A missing value counts as nothing here. The service refuses it after the hook has run.
  return typeof quantity === 'number' && typeof price === 'string' && price !== 'NaN'
    ? BigInt(quantity) * BigInt(price.replace('.', ''))
    : 0n;
}

/** Keeps an invoice's total equal to its positions. */
export const keepTotal: BeforeSave = ({ data }) => {
  if (!data) return;
  const total = (data.positions as Data[]).reduce((sum, position) => sum + cents(position), 0n);
  data.total = `${total}e-2`;
};

/** Creates the sample tables and fills them, in one transaction. */
export async function installSample(database: Database): Promise<void> {
  const { dialect } = database;
  const script = await readFile(new URL(`../../sql/${dialect.name}/sample.sql`, import.meta.url), 'utf8');
  await database.run('write', dialect.script(script));
}
