import { SetupError } from '../api/setup-error.js';
import { nearest } from '../model/names.js';
import { fold, type Pair } from './connection-text.js';

/** Every name that an engine's connection strings may use. Letter case, spaces, `_` and `-` do not count. */
export interface Vocabulary<Name extends string> {
  /** The settings that are read, each with its other spellings. */
  honoured: Record<Name, string[]>;
  /** They decide neither which tables are written nor how the connection is secured. */
  harmless: string[];
  /** What to do in place of each. */
  refused: Record<string, string>;
}

const TRUE = ['true', 'yes', 'on', '1', 'sspi', 'mandatory'];
const FALSE = ['false', 'no', 'off', '0', 'optional', 'disable'];
const MAX_SECONDS = 2_000_000;

/** The settings of one connection string. The last spelling of each counts. No error quotes a value. */
export class ConnectionSettings<Name extends string> {
  private readonly values = new Map<Name, string>();

  /**
   * @param mayBePassword Whether the name at this index could be the rest of a password that lacks quotes or escapes.
   * @throws SetupError for a name that is neither honoured nor harmless.
   */
  constructor(vocabulary: Vocabulary<Name>, pairs: Pair[], mayBePassword: (index: number) => boolean = () => false) {
    const names = Object.keys(vocabulary.honoured) as Name[];
    let afterPassword = false;
    pairs.forEach(([written, value], index) => {
      const isSpelling = (known: string): boolean => fold(known) === fold(written);
      const name = names.find((own) => isSpelling(own) || vocabulary.honoured[own].some(isSpelling));
      const refusal = Object.entries(vocabulary.refused).find(([own]) => isSpelling(own));
      if (refusal) throw unsupported(...refusal);
      if (name) this.values.set(name, value);
      else if (!vocabulary.harmless.some(isSpelling)) {
        throw unknown(written, names, afterPassword || mayBePassword(index));
      }
      afterPassword = name !== undefined && fold(name).endsWith('password');
    });
  }

  /** An empty value counts as none. */
  text(name: Name): string | undefined {
    return this.values.get(name) || undefined;
  }

  set(name: Name, value: string | undefined): void {
    if (value) this.values.set(name, value);
  }

  unset(...names: Name[]): void {
    for (const name of names) this.values.delete(name);
  }

  setDefault(name: Name, value: string | undefined): void {
    this.set(name, this.text(name) ?? value);
  }

  flag(name: Name): boolean | undefined {
    const value = this.text(name)?.toLowerCase();
    if (value === undefined) return undefined;
    if (TRUE.includes(value) || FALSE.includes(value)) return TRUE.includes(value);
    throw mustBe(name, 'true or false');
  }

  number(name: Name, least: number, most: number): number | undefined {
    return wholeNumber(name, this.text(name), least, most);
  }

  /** Given in seconds, where 0 is no limit of its own. */
  milliseconds(name: Name): number | undefined {
    const seconds = this.number(name, 0, MAX_SECONDS);
    return seconds ? seconds * 1000 : undefined;
  }

  choice<const Choice extends string>(name: Name, choices: Choice[]): Choice | undefined {
    const value = this.text(name);
    if (value === undefined) return undefined;
    const choice = choices.find((own) => fold(own) === fold(value));
    if (choice === undefined) throw mustBe(name, choices.map((own) => `"${own}"`).join(' or '));
    return choice;
  }
}

function wholeNumber(name: string, text: string | undefined, least: number, most: number): number | undefined {
  if (!text) return undefined;
  if (/^\+?\d+$/.test(text.trim()) && Number(text) >= least && Number(text) <= most) return Number(text);
  throw mustBe(name, `a number from ${least} to ${most}`);
}

export function portNumber(text: string | undefined): number | undefined {
  return wholeNumber('port', text, 1, 65_535);
}

export function unsupported(name: string, remedy: string): SetupError {
  return new SetupError(`The connection setting "${name}" is not supported. ${remedy}`);
}

function mustBe(name: string, what: string): SetupError {
  return new SetupError(`The connection setting "${name}" must be ${what}.`);
}

function unknown(written: string, known: string[], secret: boolean): SetupError {
  const hint = nearest(written, known);
  return new SetupError(
    secret || !/^[\w .-]{1,60}$/.test(written)
      ? `A connection setting after the password is not known.${hint} If it is part of the password, put that in "double quotes", or percent-encode it in a URL.`
      : `The connection setting "${written}" is not known.${hint}`,
  );
}
