import { parseArgs } from 'node:util';
import { faultKinds } from './injectors/schedule.js';

const STRATEGIES = ['transaction', 'lease'];

function wholeNumber(values, name) {
  if (/^\d+$/.test(values[name])) return Number(values[name]);
  throw new Error(`--${name} must be a whole number.`);
}

export function readOptions(args) {
  const { values } = parseArgs({
    args,
    options: {
      seed: { type: 'string', default: '1' },
      strategy: { type: 'string' },
      saves: { type: 'string', default: '1000' },
      faults: { type: 'string' },
      kind: { type: 'string', multiple: true },
      guard: { type: 'boolean', default: false },
      unsafe: { type: 'boolean', default: false },
    },
  });
  const { seed, strategy, unsafe } = values;
  if (strategy !== undefined && !STRATEGIES.includes(strategy))
    throw new Error('--strategy must be transaction or lease.');
  const known = faultKinds(strategy);
  if (values.kind?.some((kind) => !known.includes(kind))) throw new Error(`--kind must be one of ${known.join(', ')}.`);
  return {
    seed,
    kinds: values.kind,
    // The short run has the guard under one strategy, so that it covers writes both with and without it.
    guarded: values.guard ? STRATEGIES : strategy ? [] : ['lease'],
    saves: wholeNumber(values, 'saves'),
    faults: values.faults && wholeNumber(values, 'faults'),
    strategies: strategy ? [strategy] : unsafe ? [] : STRATEGIES,
    unsafe: unsafe || !strategy,
  };
}
