import { load, printTable } from '../support/measure.js';
import { serviceCycle, times } from '../support/work.js';

/** One hot invoice with 64 waiters, and the service's memory under 600 clients. */
export async function crowd({ servers, settings }) {
  const rows = [];
  for (const strategy of ['transaction', 'lease']) {
    const server = await servers.service(strategy);
    const cases = [
      ['64 waiters on one invoice', 65, () => 2000],
      // Under `transaction`, 50 locks at once are all that the defaults allow.
      ['600 clients on 50 invoices', 600, (index) => 2001 + (index % 50)],
    ];
    for (const [name, count, invoiceOf] of cases) {
      const steps = await times(count, async (index) => {
        const client = await server.session();
        return () => serviceCycle(client, invoiceOf(index), 60_000);
      });
      await load(steps, settings.seconds * 3);
      const { rate, p50, p99 } = await load(steps, settings.seconds * 9);
      rows.push({
        '': name,
        strategy,
        'per second': rate.toFixed(0),
        'p50 ms': p50.toFixed(0),
        'p99 ms': p99.toFixed(0),
        'peak MB': server.memory().peak.toFixed(0),
      });
    }
    await servers.stop();
  }
  printTable('Crowds: time from asking to saved, and resident memory', rows);
}
