import type { TableName } from '../../model/catalogue.js';
import { standalone, type Statement } from '../../database/statement.js';
import { guardName } from '../guard-name.js';
import { type Guard, guardedTables } from '../guard.js';
import { guardTrigger, rowKeyStart } from './guard-trigger.js';
import { installedGuards, obstacles } from './installed-guards.js';
import { quote } from './quote.js';

const drop = ({ schema, name }: TableName): Statement =>
  standalone(`DROP TRIGGER IF EXISTS ${quote(schema)}.${quote(name)}`);

/** A trigger keeps these as they were when it was created, and sqlcmd starts with the second off. */
const OPTIONS = 'SET ANSI_NULLS ON; SET QUOTED_IDENTIFIER ON';

export const guardStatements: Guard = {
  install: (model) =>
    guardedTables(model).flatMap((guarded) => [drop(guardName(guarded.table)), standalone(guardTrigger(guarded))]),
  remove: (guards) => guards.map(drop),
  print: (statements) => [OPTIONS, ...statements.map(({ text }) => text)].map((text) => `${text}\nGO\n`).join('\n'),
  installed: installedGuards,
  sourceOf: guardTrigger,
  markOf: rowKeyStart,
  obstacles,
};
