import { relative, sep } from 'node:path';
import Sequencer from '@jest/test-sequencer';

/** The files that take longest, in that order. A name that is out of date costs only time. */
const LONGEST = [
  'cli/commands',
  'service/small-heap',
  'inspection/inspection',
  'model/every-type',
  'locking/lease/instances',
  'locking/keeping-locks',
  'schemas/interleaving',
  'release/leases',
  'schemas/property',
  'docs/docs',
  'editor/editor',
  'access/rights',
  'guard/own-sql',
  'entity/hooks',
  'tools/types',
  'release/stored',
  'locking/lease/lease-crowds',
  'client/client-network',
  'docs/tutorial',
];

function rankOf({ context, path }) {
  const name = relative(context.config.rootDir, path).split(sep).slice(1).join('/');
  const rank = LONGEST.indexOf(name.replace('.test.js', ''));
  return rank < 0 ? LONGEST.length : rank;
}

/** Starts the longest files first, so that none runs alone at the end. In a fresh checkout Jest knows only their sizes. */
export default class LongestFirst extends Sequencer {
  async sort(tests) {
    return (await super.sort(tests)).sort((one, other) => rankOf(one) - rankOf(other));
  }
}
