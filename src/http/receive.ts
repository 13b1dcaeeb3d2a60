import type { IncomingMessage } from 'node:http';
import type { Readable, Transform } from 'node:stream';
import { createBrotliDecompress, createGunzip, createInflate } from 'node:zlib';
import { EntityLockError } from '../api/error.js';
import { clauseOf } from '../api/setup-error.js';

/** A body or a reply that keeps moving may take this many time-outs in all. */
export const TIMEOUTS_PER_TRANSFER = 5;

const NOTHING = Buffer.alloc(0);
const DECOMPRESSORS = new Map<string, () => Transform>([
  ['gzip', createGunzip],
  ['deflate', createInflate],
  ['br', createBrotliDecompress],
]);

function unreadable(cause: string): EntityLockError {
  return new EntityLockError('bad-request', `The body cannot be read: ${cause}.`);
}

function decompressorFor({ headers }: IncomingMessage): Transform | undefined {
  const encoding = headers['content-encoding']?.toLowerCase() || 'identity';
  const create = DECOMPRESSORS.get(encoding);
  if (!create && encoding !== 'identity') throw unreadable(`unsupported content encoding "${encoding}"`);
  return create?.();
}

/**
 * A request's body, decompressed. After a failure the rest is read and dropped, so that the caller gets the refusal.
 * @param allow Is called with the length so far before each piece is kept. It throws to refuse the body.
 * @param timeoutMs The longest pause that the body may make.
 */
export function receive(request: IncomingMessage, allow: (length: number) => void, timeoutMs: number): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    if (!request.readable) throw unreadable('the caller has gone, or another middleware has read it');
    const decompressor = decompressorFor(request);
    const source: Readable = decompressor ? request.pipe(decompressor) : request;
    // One buffer that doubles. A list of pieces would let the sender choose its cost, by sending single bytes.
    let bytes: Buffer = NOTHING;
    let length = 0;
    const totalMs = TIMEOUTS_PER_TRANSFER * timeoutMs;
    const deadline = performance.now() + totalMs;

    const stop = (): void => {
      clearTimeout(timer);
      bytes = NOTHING;
      source.off('data', keep).off('end', finish);
      request.off('close', onClose).unpipe().resume();
      decompressor?.destroy();
    };
    const fail = (error: Error): void => {
      stop();
      reject(error);
    };
    const finish = (): void => {
      resolve(bytes.subarray(0, length));
      stop();
    };
    const keep = (piece: Buffer): void => {
      try {
        if (performance.now() > deadline) throw unreadable(`it took more than ${totalMs} ms`);
        timer.refresh();
        const start = length;
        allow((length += piece.length));
        if (start === 0) return void (bytes = piece);
        if (length > bytes.length) bytes = Buffer.concat([bytes], 2 ** Math.ceil(Math.log2(length)));
        piece.copy(bytes, start);
      } catch (error) {
        fail(error as Error);
      }
    };
    const onClose = (): void => {
      if (!request.readableEnded) fail(unreadable('the caller has gone'));
    };

    const timer = setTimeout(() => fail(unreadable(`nothing more of it came for ${timeoutMs} ms`)), timeoutMs);
    request.on('close', onClose);
    decompressor?.on('error', (error) => fail(unreadable(clauseOf(error))));
    source.on('data', keep).on('end', finish);
  });
}
