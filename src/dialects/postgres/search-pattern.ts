// ILIKE knows only the cases of the database's locale, which under "C" is ASCII, and ignoring accents takes an extension.
// So a search is a regular expression that spells out each letter's other forms.
import { groupBy } from '../../support/lists.js';

const ACCENTS = /[\u0300-\u036f]/g;
/** Unicode does not split the stroke off these letters. */
const STROKED: Record<string, string> = { ø: 'o', ł: 'l', đ: 'd', ħ: 'h' };

function plainLetter(character: string): string {
  const letter = character.normalize('NFD').replace(ACCENTS, '').toLowerCase();
  return STROKED[letter] ?? letter;
}

const characters = (first: number, last: number): string[] =>
  Array.from({ length: last - first + 1 }, (_, at) => String.fromCharCode(first + at));

/** The Latin, Greek and Cyrillic letters, by their plain letter. */
const LETTERS = groupBy(
  [...characters(0x41, 0x4ff), ...characters(0x1e00, 0x1fff)].filter((character) => /\p{L}/u.test(character)),
  plainLetter,
);

/** An escape is valid in any encoding, whereas the letter itself would be refused by a database that lacks it. */
const escaped = (letter: string): string => `\\u${letter.charCodeAt(0).toString(16).padStart(4, '0')}`;

function inAnyForm(character: string): string {
  const upper = character.toUpperCase();
  const forms = new Set([character, character.toLowerCase(), upper, upper.toLowerCase(), upper === 'Σ' ? 'ς' : upper]);
  const alike = LETTERS.get(plainLetter(character));
  if (alike) forms.add(`[${alike.map(escaped).join('')}]`);
  // Stored text may have its accents as characters of their own.
  if (forms.size > 1) return `(?:${[...forms].join('|')})[\\u0300-\\u036f]*`;
  return /[!-/:-@[-`{-~]/.test(character) ? `\\${character}` : character;
}

/** A regular expression that finds the text, whatever its letter case and accents. */
export function searchPattern(text: string): string {
  return [...(text.replace(ACCENTS, '') || text)].map(inAnyForm).join('');
}
