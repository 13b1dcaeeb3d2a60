import { sendWrite } from './send-write.js';

/** Creates rows whose key is generated, always with an idempotency key. Only that key keeps a resend from making a second. */
export function creatingClient(workload, random) {
  return async () => {
    await workload.rest(random.below(20));
    const op = workload.nextOp();
    const data = { path: `receipts/${op}`, op };
    const write = workload.record(op, 'create', [], { [data.path]: op });
    const send = (service, headers) => service.call('POST', '/v1/entities/receipts', { body: { data }, headers });
    return (await sendWrite(workload, random, write, send, true)).status === 201;
  };
}
