import { AsyncLocalStorage } from 'node:async_hooks';

/** The W3C format: version, trace id, parent id and flags. A later version may add fields. */
const TRACEPARENT = /^(?!ff)[\da-f]{2}-(?!0{32})([\da-f]{32})-(?!0{16})[\da-f]{16}-[\da-f]{2}(?:-|$)/;

const traces = new AsyncLocalStorage<{ id: string | undefined }>();

/** Runs a request so that {@link currentTraceId} gives the trace id of its `traceparent`. A malformed one is ignored. */
export function withTrace(traceparent: unknown, request: () => Promise<void>): Promise<void> {
  const id = typeof traceparent === 'string' ? TRACEPARENT.exec(traceparent)?.[1] : undefined;
  if (id === undefined) return request();
  const trace: { id: string | undefined } = { id };
  // Timers and connections that the request has started outlive it, and must not go on using its id.
  return traces.run(trace, request).finally(() => (trace.id = undefined));
}

export function currentTraceId(): string | undefined {
  return traces.getStore()?.id;
}
