import type { Database } from '../database/database.js';
import { within } from '../support/within.js';
import type { Logger } from './logger.js';

const READY_WITHIN_MS = 2000;

/** Finds out whether the database can serve requests now, and logs each change of the answer. */
export class Readiness {
  private probing: Promise<string | undefined> | undefined;
  private lastReason: string | undefined;

  constructor(
    private readonly database: Database,
    private readonly logger: Logger,
  ) {}

  /** Callers share one probe, so that a silent database does not collect them. */
  async whyNot(): Promise<string | undefined> {
    this.probing ??= this.database.whyUnusable().finally(() => (this.probing = undefined));
    const late = `The database has not answered within ${READY_WITHIN_MS} ms.`;
    const reason = await within(READY_WITHIN_MS, this.probing, late);
    if (reason !== this.lastReason) {
      if (reason) this.logger.warn({ reason }, 'not ready');
      else this.logger.info({}, 'ready again');
    }
    return (this.lastReason = reason);
  }
}
