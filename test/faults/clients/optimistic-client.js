import { sendWrite } from './send-write.js';

/** Reads in display mode. Undefined if that failed. */
export async function display(workload, random, path = workload.pickPath(random)) {
  const { status, body } = await workload.pickService(random).call('GET', `/v1/entities/${path}`);
  return status === 200 ? { ...workload.saw(body), locked: body.locks.length > 0 } : undefined;
}

/** Reads in display mode and writes with `If-Match`. */
export function optimisticClient(workload, random) {
  return async () => {
    await workload.rest(random.below(10));
    const entity = await display(workload, random);
    // Now and then it tries a locked entity all the same, which must be refused.
    if (!entity || (entity.locked && random.chance(75))) return false;
    const { write, changes } = workload.plan('if-match', [entity], random);
    const reply = await sendWrite(workload, random, write, (service, headers) =>
      service.call('PUT', `/v1/entities/${entity.path}`, {
        body: { data: changes[0].data },
        headers: { 'If-Match': `"${entity.version}"`, ...headers },
      }),
    );
    if (reply.status === 200) workload.saw(reply.body);
    return reply.status === 200;
  };
}
