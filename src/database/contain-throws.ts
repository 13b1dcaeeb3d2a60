import type { EventEmitter } from 'node:events';

/**
 * The drivers parse replies in a stream's listeners, where an exception would end the process. This sends it to `fail`,
 * as it does an `error` event that has no listener.
 */
export function containThrows(stream: EventEmitter, fail: (error: unknown) => void): void {
  const emit = stream.emit.bind(stream);
  stream.emit = (event: string, ...values: unknown[]): boolean => {
    try {
      return emit(event, ...values);
    } catch (error) {
      fail(error);
      return true;
    }
  };
}
