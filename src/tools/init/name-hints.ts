// What the names and types in a schema suggest. `init` proposes from it, and `check` advises from it.
import type { CatalogueColumn } from '../../model/catalogue.js';
import type { Maintained } from '../../model/file/config.js';

/** `InvoiceID`, `invoice_id` and `Invoice Id` all give `invoice` and `id`. */
export function wordsOf(name: string): string[] {
  const spaced = name.replace(/(?<=\p{Ll})(?=\p{Lu})|(?<=\p{Lu})(?=\p{Lu}\p{Ll}{2})/gu, ' ');
  return spaced.toLowerCase().match(/[\p{L}\p{N}]+/gu) ?? [];
}

export function singular(word: string): string {
  if (/(?:ss|us|is)$/.test(word)) return word;
  return word.replace(/ies$/, 'y').replace(/(?<=ss|x|ch|sh|tus)es$|(?<=.)s$/, '');
}

const phraseOf = (name: string): string => wordsOf(name).join(' ');

/** A table's name in the singular, without the words that only say what kind of table it is. */
export function nounOf(tableName: string): string {
  const phrase = wordsOf(tableName).map(singular).join(' ');
  return phrase.replace(/^(?:tbl|tb|t) | (?:header|head|hdr|master)$/g, '');
}

/** `invoice_lines`, `InvoiceLine` and `invoiceline` are named after `invoices`, and `journal_line` after `journal_entry`. */
export function isNamedAfter(child: string, parent: string): boolean {
  const [own, other] = [nounOf(child), nounOf(parent).replace(/ entry$/, '')];
  return own.startsWith(`${other} `) || (other.length > 3 && own !== other && own.startsWith(other));
}

function endingIn(words: string): (name: string) => boolean {
  const pattern = new RegExp(`(?:^| )(?:${words.replaceAll(' ', '|')})$`);
  return (name) => pattern.test(nounOf(name));
}

export const isNameOfPart = endingIn('line item position detail row part address tag note translation');
export const isNameOfSinglePart = endingIn('address addr detail profile setting preference meta');
export const isNameOfDocument = endingIn(
  'order invoice bill sale quote contract ticket project document subscription request booking reservation shipment ' +
    'payment refund settlement receipt transaction (?:credit|debit|delivery).?(?:note|memo)',
);
export const isNameOfLookup = endingIn('type class kind status category language currency country unit');
export const isNameOfRecord = endingIn('log audit history event stat');
export const isNameOfCredentials = endingIn('token session credential passkey password secret');

/** Whether the column numbers the rows of a list, as `position` and `line_no` do. */
export function namesPosition(column: string): boolean {
  return /(?:^| )(?:position|pos|ordinal|rank|seq|sequence|sort ?order|line ?(?:no|nr|num|number))$/.test(
    phraseOf(column),
  );
}

/** Whether the column holds the number by which people know a document. */
export function namesNumber(column: string): boolean {
  return /(?:number|(?:^| )(?:no|nr|num|reference|ref))$/.test(phraseOf(column));
}

/** Whether the column says who did something to the row, rather than whose it is. */
export function namesActor(column: string): boolean {
  return /(?:^| )(?:by|author|creator|editor|modifier|updater|approver|assignee)(?: user)?(?: id)?$/.test(
    phraseOf(column),
  );
}

const SECRET =
  /(?:^| )(?:pass ?(?:word|wd|phrase|code|crypt|hash)\w*|pwd|pw|secrets?|tokens?|salt|credentials?|t?otp|security stamp|(?:api|private|access|signing|encryption|secret) ?key|key hash|(?:backup|recovery) codes?)(?: |$)/;
const ABOUT_SECRET = / (?:id|at|type|count|url|uri|name|method|format|algorithm|policy|expiry|status|prefix)$/;

export function looksSecret({ name, codec }: CatalogueColumn): boolean {
  const phrase = phraseOf(name);
  const fits = ['text', 'binary', 'json', 'uuid', 'array'].includes(codec.kind);
  return fits && (phrase === 'pass' || (SECRET.test(phrase) && !ABOUT_SECRET.test(phrase)));
}

/** A setting that a column's name and type suggest. It is `sure` if the name is hardly ever used for anything else. */
export interface Hint {
  role: Maintained | 'softDelete';
  sure: boolean;
}

const WHOLE = ['integer', 'bigint'];
const TIME = ['datetime', 'datetimeoffset'];

/** The patterns are matched against names without their separators, and the first that fits counts. */
const HINTS: (Hint & { name: RegExp; kinds: string[] })[] = [
  { role: 'counter', sure: true, kinds: WHOLE, name: /^(?:lock|row|optlock|concurrency)version$|^optlock$/ },
  { role: 'counter', sure: false, kinds: WHOLE, name: /^version(?:no|number)?$/ },
  {
    role: 'updatedAt',
    sure: true,
    kinds: TIME,
    name: /^(?:date)?(?:last)?(?:updated?|modified|changed)(?:at|on|date|time)?(?:utc)?$|^writedate$/,
  },
  {
    role: 'createdAt',
    sure: true,
    kinds: TIME,
    name: /^(?:date)?(?:created?|creation|inserted)(?:at|on|date|time)?(?:utc)?$/,
  },
  { role: 'updatedBy', sure: false, kinds: ['text'], name: /^(?:last)?(?:updated|modified|changed|edited)by$/ },
  { role: 'createdBy', sure: false, kinds: ['text'], name: /^createdby$/ },
  {
    role: 'softDelete',
    sure: true,
    kinds: [...TIME, 'date', 'boolean'],
    name: /^(?:is|date)?(?:deleted|discarded)(?:at|on|date|time)?(?:utc)?$/,
  },
];

export function hintFor({ name, codec, writable, nullable, hasDefault }: CatalogueColumn): Hint | undefined {
  const plain = wordsOf(name).join('');
  const hint = HINTS.find((each) => each.kinds.includes(codec.kind) && each.name.test(plain));
  const neverUnset = hint?.role === 'softDelete' && codec.kind !== 'boolean' && !nullable;
  if (!hint || !writable || neverUnset) return undefined;
  // The service writes UTC into a column without a zone, whereas the column's default may write local time.
  const mayBeLocal = hint.role === 'updatedAt' && codec.kind === 'datetime' && hasDefault && !plain.endsWith('utc');
  return { role: hint.role, sure: hint.sure && !mayBeLocal };
}

/** The column that says which table this one's value is a key of: `owner_type` for `owner_id`. */
export function typeColumnFor(idColumn: string, columns: string[]): string | undefined {
  const stem = /^(.+) id$/.exec(phraseOf(idColumn))?.[1];
  return stem === undefined ? undefined : columns.find((name) => phraseOf(name) === `${stem} type`);
}

/** `invoice_id` and `InvoiceID` are named for the key of `invoices`. */
export function isNamedForKeyOf(column: string, tableName: string): boolean {
  return wordsOf(column).join('') === `${nounOf(tableName).replaceAll(' ', '')}id`;
}
