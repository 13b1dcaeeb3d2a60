import type { Codec } from './codec.js';
import { lengthOf } from './duration.js';

/**
 * A text that is the same for values that a usual collation or number type finds equal: without case, accents and
 * padding. It may also be the same for values that differ.
 */
export function loosely({ canonical, kind }: Codec, text: string): string {
  if (kind === 'decimal') return text.includes('.') ? text.replace(/\.?0*$/, '') : text;
  if (kind === 'duration') return lengthOf(text);
  if (kind === 'datetimeoffset' && !Number.isNaN(Date.parse(text))) return String(Date.parse(text));
  if (canonical && kind !== 'text' && kind !== 'uuid') return text;
  return text.normalize('NFKD').replace(/\p{M}/gu, '').toLowerCase().trimEnd();
}
