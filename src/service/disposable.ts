/// <reference lib="esnext.disposable" />
import type { Disposing } from '../api/disposing.js';
import { hasCode } from '../api/error.js';

/**
 * Lets `await using` end a session or a lock. The value stays plain data, since the method is not enumerable.
 * @param closing Once the service is closing it takes no more requests, so then nothing is tried.
 */
export function disposable<Value extends object>(
  value: Value,
  closing: AbortSignal,
  end: () => Promise<void>,
): Value & Disposing {
  const dispose = async (): Promise<void> => {
    try {
      if (!closing.aborted) await end();
    } catch (error) {
      if (!hasCode(error, 'session-expired')) throw error;
    }
  };
  return Object.defineProperty(value, Symbol.asyncDispose, { value: dispose }) as Value & Disposing;
}
