import { parse } from 'yaml';
import { SetupError } from '../../api/setup-error.js';
import { buildModel } from '../../model/build/build-model.js';
import { type Catalogue, keyIndex, qualifiedName, type Table } from '../../model/catalogue.js';
import { ModelMistake, type Place } from '../../model/file/config.js';
import { findTable } from '../../model/find-table.js';
import type { Proposal } from './proposal.js';
import { proposeReferences } from './references.js';
import { comment, namedChildren, render } from './render.js';
import { type ColumnNames, Survey } from './survey.js';

/**
 * Writes a model of a root table and the tables that it owns. The tables that it may own stand in comments. The model
 * is built as `serve` would build it, and a child that would be refused is left out.
 */
export async function proposeModel(source: Catalogue, columnNames: ColumnNames, rootName: string): Promise<string> {
  const catalogue = describingOnce(source);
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
  for (;;) {
    const text = modelText(survey, catalogue);
    const refusal = await refusalOf(text, catalogue);
    if (!refusal) return text;
    const refused = proposalAt(survey.root, refusal.place.slice(2));
    if (refused === survey.root) throw new SetupError(`--root: ${refusal.message}`);
    survey.remove(refused, refusal.message);
  }
}

function describingOnce(catalogue: Catalogue): Catalogue {
  const described = new Map<string, Table>();
  return {
    ...catalogue,
    async describe(listed) {
      const table = described.get(listed.id) ?? (await catalogue.describe(listed));
      described.set(listed.id, table);
      return table;
    },
  };
}

function modelText(survey: Survey, { foreignKeys }: Catalogue): string {
  const leftOut = survey.leftOut();
  const root = qualifiedName(survey.root.table);
  return [
    comment(`The entity whose root is ${root}, proposed from the database's keys and names.`),
    '# A lock takes every row of every table below, and a delete removes them all.',
    '# The indented comments are doubtful. To switch one on, remove "# " from its lines and from the key above it.',
    'entities:',
    ...render(survey.root, foreignKeys).map((line) => `  ${line}`),
    ...(leftOut.length > 0 ? ['', '# Left out:', ...leftOut.map((note) => comment(`- ${note}`))] : []),
    '',
  ].join('\n');
}

/** The first mistake that `serve` would find in a model, if there is one. */
async function refusalOf(text: string, catalogue: Catalogue): Promise<{ place: Place; message: string } | undefined> {
  let place: Place = [];
  // A mistake asks its source for the words that name its place, and puts them before a colon.
  const locate = (at: Place): string => {
    place = at;
    return '';
  };
  try {
    await buildModel({ value: parse(text, { schema: 'failsafe' }), locate }, catalogue);
    return undefined;
  } catch (error) {
    if (error instanceof ModelMistake) return { place, message: error.message.replace(/^: /, '') };
    throw error;
  }
}

/** The deepest proposal on a way such as `children`, `lines`, `hidden`. */
function proposalAt(proposal: Proposal, [setting, name, ...rest]: Place): Proposal {
  const child = setting === 'children' ? namedChildren(proposal).get(String(name)) : undefined;
  return child ? proposalAt(child, rest) : proposal;
}
