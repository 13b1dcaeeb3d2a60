import { getHeapStatistics } from 'node:v8';
import { markHeavyWork } from '../support/heavy-work.js';
import { DatabaseError } from './database-error.js';

/** The drivers keep a whole reply in the heap, and decode a value before anybody can look at its size. */
const MAX_BYTES = Math.floor(getHeapStatistics().heap_size_limit / 8);
/** Decoding a reply of this size can take a tenth of a second. */
const HEAVY_BYTES = 256 * 1024;
const LARGE_BYTES = 2 * 1024 * 1024;

/** The large replies that are under way in this process, oldest first. Only the first is being read. */
const largeReplies = new Set<ReplyMeter>();

export interface ReplyStream {
  pause(): void;
  resume(): void;
  /** Must close the connection, which is the only way to stop a reply in the middle of a value. */
  refuse(error: DatabaseError): void;
}

/** Counts the bytes of one round trip as they arrive, so that stored data of any size cannot fill the heap. */
export class ReplyMeter {
  private bytes = 0;
  private ended = false;

  constructor(private readonly stream: ReplyStream) {}

  /** A listener for the socket's `data`. */
  readonly count = ({ length }: Buffer): void => {
    // The driver's listener comes first, so the bytes that end a round trip get here after its end.
    if (this.ended) return;
    this.bytes += length;
    if (this.bytes > MAX_BYTES) {
      this.stream.refuse(
        new DatabaseError('too-large', `The reply has more than ${MAX_BYTES} bytes.`, { limit: MAX_BYTES }),
      );
    } else if (this.bytes > LARGE_BYTES && !largeReplies.has(this) && largeReplies.add(this).size > 1)
      this.stream.pause();
  };

  /** Call it when the round trip is over. The next large reply goes on once the caller has worked on this one. */
  end(): void {
    const wasLarge = !this.ended && largeReplies.has(this);
    if (!this.ended && this.bytes > HEAVY_BYTES) markHeavyWork();
    this.ended = true;
    if (!wasLarge) return;
    // A reply can end while it is paused, if the driver had the rest of it already.
    this.stream.resume();
    setImmediate(() => {
      const [first, second] = largeReplies;
      largeReplies.delete(this);
      if (first === this) second?.stream.resume();
    });
  }
}
