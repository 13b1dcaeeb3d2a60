import { SetupError } from '../../api/setup-error.js';
import { type Catalogue, keyIndex, qualifiedName } from '../../model/catalogue.js';
import { findTable } from '../../model/find-table.js';
import { proposeReferences } from './references.js';
import { comment, render } from './render.js';
import { type ColumnNames, Survey } from './survey.js';

/** Writes a model of a root table and the tables that it owns. What it may own stands in comments. */
export async function proposeModel(catalogue: Catalogue, columnNames: ColumnNames, rootName: string): Promise<string> {
  const listed = findTable(catalogue.tables, rootName, catalogue.others);
  if (typeof listed === 'string') throw new SetupError(`--root: ${listed}`);
  const table = await catalogue.describe(listed);
  const survey = new Survey(catalogue, columnNames, table);
  if (!keyIndex(table) && !survey.root.key) {
    throw new SetupError(
      `${qualifiedName(table)} has no usable key. Give it a primary key, or write its model by hand, with "key".`,
    );
  }
  await survey.run();
  await proposeReferences(survey.root, catalogue);
  const leftOut = survey.leftOut();
  return [
    comment(`The entity whose root is ${qualifiedName(table)}, proposed from the database's keys and names.`),
    '# A lock takes every row of every table below, and a delete removes them all.',
    '# The indented comments are doubtful. To switch one on, remove "# " from its lines and from the key above it.',
    'entities:',
    ...render(survey.root, catalogue.foreignKeys).map((line) => `  ${line}`),
    ...(leftOut.length > 0 ? ['', '# Left out:', ...leftOut.map((note) => comment(`- ${note}`))] : []),
    '',
  ].join('\n');
}
