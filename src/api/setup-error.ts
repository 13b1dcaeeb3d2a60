/** The service cannot start as configured. The message names the cause and the remedy, and holds no secret. */
export class SetupError extends Error {
  override readonly name = 'SetupError';
}

export function messageOf(error: unknown): string {
  // Node reports a refused connection to a name with several addresses as an AggregateError with no message.
  if (error instanceof AggregateError && error.errors.length > 0) return error.errors.map(messageOf).join(' ');
  return error instanceof Error ? error.message : String(error);
}

/** An error's message as part of another sentence, without a full stop of its own. */
export function clauseOf(error: unknown): string {
  return messageOf(error).trim().replace(/\.$/, '');
}
