import { readFile } from 'node:fs/promises';
import {
  isAlias,
  isMap,
  isNode,
  isPair,
  isScalar,
  isSeq,
  LineCounter,
  type Document,
  parseDocument,
  visit,
} from 'yaml';
import { clauseOf, messageOf, SetupError } from '../../api/setup-error.js';
import type { ModelSource, Place } from './config.js';

const MAX_BYTES = 1024 * 1024;
const MAX_ALIASES = 100;

/** By the byte-order mark, or else by where the first character has its zero byte. */
export function encodingOf(bytes: Buffer): string {
  if ((bytes[0] === 0xff && bytes[1] === 0xfe) || (bytes[0] !== 0 && bytes[1] === 0)) return 'utf-16le';
  if ((bytes[0] === 0xfe && bytes[1] === 0xff) || bytes[0] === 0) return 'utf-16be';
  return 'utf-8';
}

function decode(file: string, bytes: Buffer): string {
  const text = new TextDecoder(encodingOf(bytes)).decode(bytes).replace(/\r\n?/g, '\n');
  // A file in a legacy code page does not say which one. In a comment that does no harm.
  const line = text.split('\n').findIndex((each) => /[\0\ufffd]/.test(each.replace(/(^|\s)#.*/, '')));
  if (line >= 0) throw new SetupError(`${file}:${line + 1}: this is not UTF-8 or UTF-16 text. Save the file as UTF-8.`);
  return text;
}

/** Text copied from a page brings no-break spaces and a code fence, and editors allow `//` lines in JSON. */
function withoutPasteMarks(text: string): string {
  return text
    .replace(/^[ \u00a0]+|(?<=[:,-])\u00a0/gm, (spaces) => ' '.repeat(spaces.length))
    .replace(/^[ \t]*(?:```\w*|\/\/.*)$/gm, '');
}

const BRACKETED = String.raw`\[(?:[^\]\n]|\]\])+\]`;
const QUOTED = String.raw`"(?:[^"\n]|"")+"`;
const PART = String.raw`(?:${BRACKETED}|${QUOTED}|[^\s,.'"{}[\]]+)`;
const SQL_TABLE_NAME = new RegExp(String.raw`(?<=\btable: +)(?:${PART}\.${PART}|${BRACKETED})(?= *(?:[,}#]|$))`, 'gm');

/** `table: [sales].[Invoices]` and `table: "sales"."Invoices"` are not YAML, but they are what SQL tools copy. */
function quoteSqlNames(text: string): string {
  return text.replace(SQL_TABLE_NAME, (name) => (/["[]/.test(name) ? JSON.stringify(name) : name));
}

/** Among the values of a `where`, YAML's unquoted spellings of null mean null. Everywhere else they are names. */
function readNulls(document: Document): void {
  visit(document, {
    Scalar(role, scalar, ancestors) {
      if (role !== 'value' || scalar.type !== 'PLAIN' || scalar.tag) return;
      if (!/^(?:null|Null|NULL|~|)$/.test(String(scalar.value))) return;
      const keys = ancestors
        .filter(isPair)
        .map((pair) => (isScalar(pair.key) ? pair.key.source : undefined))
        .filter((key) => key !== '<<');
      // Settings and chosen names alternate, so the count tells the setting from an entity that is called "where".
      if (keys.at(-2) === 'where' && keys.length % 2 === 0) scalar.value = null;
    },
  });
}

function offsetOf(document: Document, place: Place): number {
  let node: unknown = document.contents;
  let offset = 0;
  for (const key of place) {
    if (isAlias(node)) node = node.resolve(document);
    const pair = isMap(node) ? node.items.find((item) => isScalar(item.key) && item.key.value === key) : undefined;
    node = isSeq(node) && typeof key === 'number' ? node.items[key] : pair?.value;
    const start = pair?.key ?? node;
    if (isNode(start)) offset = start.range?.[0] ?? offset;
  }
  return offset;
}

/** Reads a YAML or JSON model file. */
export async function readModelFile(file: string): Promise<ModelSource> {
  const bytes = await readFile(file).catch((error: unknown) => {
    throw new SetupError(`Cannot read the model file ${file} (${messageOf(error)}). "entity-lock init" writes one.`);
  });
  if (bytes.length > MAX_BYTES) throw new SetupError(`${file}: a model file has at most ${MAX_BYTES} bytes.`);
  const lineCounter = new LineCounter();
  // The failsafe schema reads every scalar as text, so a column may be called 2024, null or true.
  const options = { schema: 'failsafe', merge: true, lineCounter, prettyErrors: false } as const;
  const text = quoteSqlNames(withoutPasteMarks(decode(file, bytes)));
  const document = parseDocument(text, options);
  const at = (offset: number): string => `${file}:${lineCounter.linePos(offset).line}`;
  const [problem] = document.errors;
  if (problem) throw new SetupError(`${at(problem.pos[0])}: this is not valid YAML or JSON: ${clauseOf(problem)}.`);
  try {
    readNulls(document);
    const value: unknown = document.toJS({ maxAliasCount: MAX_ALIASES });
    return { value, locate: (place) => at(offsetOf(document, place)) };
  } catch (error) {
    throw new SetupError(`${file}: cannot expand its YAML aliases (at most ${MAX_ALIASES}): ${clauseOf(error)}.`);
  }
}
