import type { Query } from '../database/statement.js';
import type { ServerSessions } from './server-sessions.js';

/** What a dialect can ask of its server at any time. */
export interface ServerChecks {
  readonly sessions: ServerSessions;
  /** Why the database takes no writes, as a clause. Undefined if it takes them. */
  whyReadOnly(query: Query): Promise<string | undefined>;
}
