import crypto from 'node:crypto';

/** `crypto.hash`, from Node 20.12 on, is several times cheaper for short text. */
export const sha256: (text: string, encoding: 'hex' | 'base64url') => string =
  typeof crypto.hash === 'function'
    ? (text, encoding) => crypto.hash('sha256', text, encoding)
    : (text, encoding) => crypto.createHash('sha256').update(text).digest(encoding);
