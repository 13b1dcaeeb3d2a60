import { DatabaseError } from '../database/database-error.js';

/**
 * This try of a save rests on something that has turned out to be untrue, such as rows that changed before they were
 * locked. Like a deadlock's victim, it is rolled back, and a new try starts from what is stored then.
 */
export class TryAgain extends DatabaseError {
  constructor(message: string) {
    super('deadlock', message);
  }
}
