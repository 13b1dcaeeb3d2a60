import type { Cell } from '../../model/values/codec.js';
import type { Statement } from '../../database/statement.js';
import { BATCH_NUMBER } from './quote.js';

/** The server takes 2,100, and sp_executesql uses two. */
const MAX_PARAMETERS = 2098;
const MAX_STATEMENTS = 200;

/** The name of the column that ends each statement's results and carries its row count. */
export const END_MARK = 'entity_lock_end';

/** The name of the first column of a caught error: its number, severity, message and routine. */
export const ERROR_MARK = 'entity_lock_error';

const CATCH = `BEGIN CATCH SELECT ERROR_NUMBER() AS ${ERROR_MARK}, ERROR_SEVERITY(), ERROR_MESSAGE(), ERROR_PROCEDURE(); END CATCH`;

/** One request to the server. */
export interface Batch {
  statements: Statement[];
  text: string;
  /** Without the `@`. Undefined for a plain batch, whose SET options and transaction outlast it. */
  parameters: Map<string, Cell> | undefined;
}

function combine(statements: Statement[]): Batch {
  const [first] = statements;
  if (first?.standalone) return { statements, text: first.text, parameters: undefined };
  const parameters = new Map<string, Cell>();
  const texts = statements.map(({ text, values }, number) => {
    values.forEach((value, index) => parameters.set(`p${index + 1}_${number}`, value));
    return `${text.replaceAll(BATCH_NUMBER, String(number))};\nSELECT @@ROWCOUNT AS ${END_MARK};\n`;
  });
  // Without TRY, most errors end only their own statement and the batch runs on.
  return { statements, text: `BEGIN TRY\n${texts.join('')}END TRY ${CATCH}`, parameters };
}

/** Packs statements into as few requests as the parameter limit allows. */
export function toBatches(statements: Statement[]): Batch[] {
  const groups: Statement[][] = [];
  let parameters = 0;
  for (const statement of statements) {
    const group = groups.at(-1);
    parameters += statement.values.length;
    if (
      group &&
      !group[0]?.standalone &&
      !statement.standalone &&
      parameters <= MAX_PARAMETERS &&
      group.length < MAX_STATEMENTS
    ) {
      group.push(statement);
    } else {
      groups.push([statement]);
      parameters = statement.values.length;
    }
  }
  return groups.map(combine);
}
