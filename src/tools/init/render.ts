import {
  type CatalogueColumn,
  type ForeignKey,
  isUnique,
  keyIndex,
  qualifiedName,
  type Table,
} from '../../model/catalogue.js';
import { type Hint, hintFor, looksSecret } from './name-hints.js';
import { proposeList } from './list.js';
import type { Proposal } from './proposal.js';

/** Quotes a name unless YAML would take it as it is, and not for a null. */
const scalar = (text: string): string =>
  /^(?!null$)[\p{L}_][\p{L}\p{N}_.]*$/iu.test(text) ? text : JSON.stringify(text);
const listOf = (names: string[]): string => `[${names.map(scalar).join(', ')}]`;
const indented = (lines: string[]): string[] => lines.map((line) => `  ${line}`);

export const comment = (text: string): string => `# ${text.replace(/[\n\r]/g, ' ')}`;

/** A key with lines under it. It is a comment if they all are. */
function block(key: string, lines: string[]): string[] {
  if (lines.length === 0) return [];
  const off = lines.every((line) => line.trimStart().startsWith('#'));
  return [`${off ? '# ' : ''}${key}:`, ...indented(lines)];
}

function entityName(table: Table, taken: string[]): string {
  const words = table.name.replace(/[^\p{L}\p{N}_]+/gu, '_').replace(/^_+|_+$/g, '') || 'entity';
  const base = words === words.toUpperCase() ? words.toLowerCase() : words.replace(/^./u, (c) => c.toLowerCase());
  let name = base;
  for (let count = 2; taken.includes(name); count++) name = `${base}_${count}`;
  return name;
}

const keyOf = ({ table, key }: Proposal): string[] => key ?? keyIndex(table)?.columns.map(String) ?? [];

function tableLines(proposal: Proposal): string[] {
  const { table, key } = proposal;
  const plain = /^[\p{L}_][\p{L}\p{N}_]*$/u;
  const name =
    plain.test(table.schema) && plain.test(table.name)
      ? qualifiedName(table)
      : `{ schema: ${scalar(table.schema)}, name: ${scalar(table.name)} }`;
  const why = keyIndex(table)
    ? 'other tables refer to this, so the declared key can be edited'
    : 'check that no two rows are equal in these';
  return key
    ? [`table: ${name}`, `key: ${listOf(key)} # ${why}`]
    : [`table: ${name} ${comment(`key: ${keyOf(proposal).join(', ')}`)}`];
}

function tieLines({ table, tie, children }: Proposal): string[] {
  const lines: string[] = [];
  if (tie?.spelledOut) lines.push(`${tie.setting}: ${listOf(tie.columns)}`);
  if (tie?.where) lines.push(`where: { ${tie.where.map(scalar).join(': ')} }`);
  if (tie?.setting === 'foreignKey' && isUnique(table, [...tie.columns, ...(tie.where?.slice(0, 1) ?? [])])) {
    lines.push('one: true # its foreign key is unique');
  }
  const rules = children.flatMap(({ tie: part }) =>
    part?.setting === 'parentForeignKey' && !isUnique(table, part.columns) ? [listOf(part.columns)] : [],
  );
  if (rules.length > 0) lines.push(`# unique: [${rules.join(', ')}] # a parentForeignKey below needs it`);
  return lines;
}

/**
 * Secrets are hidden from the start, since a model that nobody has read must not serve them. So are the columns that
 * the service cannot work with.
 */
function hiddenLines(table: Table, secrets: CatalogueColumn[]): string[] {
  const hidden = table.columns.filter((column) => secrets.includes(column) || column.obstacle);
  if (hidden.length === 0) return [];
  const needed = hidden.filter((column) => !column.nullable && !column.hasDefault).map((column) => column.name);
  const notes = [
    ...(secrets.length > 0 ? ['named like secrets'] : []),
    ...hidden.flatMap(({ name, obstacle }) => (obstacle ? `${name} ${obstacle.cause}` : [])),
    ...(needed.length > 0 ? [`no row can be created while ${needed.join(', ')} is hidden`] : []),
  ];
  return [`hidden: ${listOf(hidden.map((column) => column.name))} ${comment(notes.join('; '))}`];
}

const CONDITIONS: Partial<Record<Hint['role'], string>> = {
  counter: 'if an ORM counts its saves here',
  updatedAt: 'if the column holds UTC, which its default may not',
  updatedBy: "if it holds users' names as the service knows them",
  createdBy: "if it holds users' names as the service knows them",
  uuid: 'if a UUID will do as a new key',
};

/** A key that the application makes up, since the database does not. */
function keyHint(column: CatalogueColumn): Hint | undefined {
  if (column.hasDefault || !column.writable) return undefined;
  if (column.codec.kind === 'uuid') return { role: 'uuid', sure: true };
  const roomy = column.codec.kind === 'text' && Number(/\d+/.exec(column.typeName)?.[0] ?? Infinity) >= 36;
  return roomy && column.name.toLowerCase() === 'id' ? { role: 'uuid', sure: false } : undefined;
}

function filledLines(hints: [CatalogueColumn, Hint][]): string[] {
  const maintained = hints
    .filter(([, { role }]) => role !== 'softDelete')
    .map(([{ name }, { role, sure }]) =>
      sure ? `${scalar(name)}: ${role}` : `# ${scalar(name)}: ${role} # ${CONDITIONS[role]}`,
    );
  const deleted = hints.find(([, { role }]) => role === 'softDelete')?.[0];
  return [
    ...block('maintained', maintained),
    ...(deleted
      ? [`softDelete: ${scalar(deleted.name)} # rows where it is set are left out, and a delete sets it`]
      : []),
  ];
}

function columnLines(proposal: Proposal, foreignKeys: ForeignKey[]): string[] {
  const { table, tie } = proposal;
  const key = keyOf(proposal);
  const referring = [
    ...foreignKeys.filter((each) => each.tableId === table.id).flatMap((each) => each.columns),
    ...(tie?.setting === 'foreignKey' ? [...tie.columns, ...(tie.where?.slice(0, 1) ?? [])] : []),
  ];
  const referenced = foreignKeys
    .filter((each) => each.referencedTableId === table.id)
    .flatMap((each) => each.referencedColumns);
  const own = table.columns.filter(({ name, obstacle }) => !referring.includes(name) && !obstacle);
  const isFree = ({ name }: CatalogueColumn): boolean => !key.includes(name) && !referenced.includes(name);
  const hints = own.flatMap((column): [CatalogueColumn, Hint][] => {
    const hint = isFree(column) ? hintFor(column) : key.join() === column.name ? keyHint(column) : undefined;
    return hint ? [[column, hint]] : [];
  });
  // A default works as it is, in whatever zone the database keeps. The service would write UTC in its place.
  const stamped = hints.filter(([{ hasDefault }, { role }]) => role === 'createdAt' && hasDefault);
  return [
    ...hiddenLines(table, own.filter(isFree).filter(looksSecret)),
    ...(stamped.length > 0
      ? [`readOnly: ${listOf(stamped.map(([{ name }]) => name))} # the database fills it in`]
      : []),
    ...filledLines(hints.filter((hint) => !stamped.includes(hint))),
  ];
}

function listLines(root: Proposal): string[] {
  const lists = Object.entries(proposeList(root)).filter(([, names]) => names.length > 0);
  return block(
    'list',
    lists.map(([setting, names]) => `${setting}: ${listOf(names)}`),
  );
}

/** A place's children, by the names that they get in the model. */
export function namedChildren({ table, children }: Proposal): Map<string, Proposal> {
  const named = new Map<string, Proposal>();
  const columns = table.columns.map((column) => column.name);
  for (const child of children) named.set(entityName(child.table, [...columns, ...named.keys()]), child);
  return named;
}

/** The lines of one place and all below it. A doubtful place is a comment, which is valid once each `# ` is removed. */
export function render(proposal: Proposal, foreignKeys: ForeignKey[], name = entityName(proposal.table, [])): string[] {
  const children = [...namedChildren(proposal)].flatMap(([childName, child]) => render(child, foreignKeys, childName));
  const body = indented([
    ...tableLines(proposal),
    ...tieLines(proposal),
    ...columnLines(proposal, foreignKeys),
    ...(proposal.parent ? [] : listLines(proposal)),
    ...block(
      'references',
      (proposal.references ?? []).map(([column, label]) => `${scalar(column)}: { label: ${listOf(label)} }`),
    ),
    ...block('children', children),
  ]);
  if (proposal.doubt === undefined) return [`${scalar(name)}:`, ...body];
  return [`${scalar(name)}: ${comment(proposal.doubt)}`, ...body].map((line) => `# ${line}`);
}
