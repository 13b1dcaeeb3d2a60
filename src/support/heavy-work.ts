// Parsing, encoding or hashing a large entity takes some hundred milliseconds, during which the process answers nobody.
// Several such steps in a row, of one request or of several, would fail a health check. So a turn of the event loop in
// which large data has arrived runs only one of them, and the others wait for turns of their own.

const waiting: (() => void)[] = [];
/** True only until the present heavy step is over, so that ordinary requests do not join the queue. */
let heavy = false;
let scheduled = false;

/** Runs the waiting steps two turns apart, which lets a new connection be both accepted and read in between. */
function schedule(): void {
  setImmediate(() => {
    heavy = false;
    const step = waiting.shift();
    scheduled = step !== undefined;
    if (!step) return;
    setImmediate(() => {
      heavy = true;
      step();
    });
    setImmediate(() => {
      heavy = false;
      schedule();
    });
  });
}

/** Says that large data has just arrived. */
export function markHeavyWork(): void {
  heavy = true;
  if (!scheduled) schedule();
  scheduled = true;
}

/** Await this between two steps whose time grows with the data. It waits only in a turn that has heavy work. */
export function letOthersIn(): Promise<void> | undefined {
  return heavy ? new Promise((resolve) => waiting.push(resolve)) : undefined;
}

/** Await this before a step that is known to be heavy. */
export function heavyStep(): Promise<void> | undefined {
  markHeavyWork();
  return letOthersIn();
}
