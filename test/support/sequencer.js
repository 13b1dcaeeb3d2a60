import { relative, sep } from 'node:path';
import Sequencer from '@jest/test-sequencer';

/** The files that take longest, in that order. A name that is out of date costs only time. */
const LONGEST = [
  'schemas/property',
  'schemas/interleaving',
  'client/client-network',
  'cli/commands',
  'entity/hooks',
  'model/migrations',
  'docs/docs',
  'editor/editor',
  'client/client',
  'locking/lease/instances',
  'guard/guard-upkeep',
  'release/interface',
  'release/stored',
  'entity/size',
  'embedded/embedded',
  'service/small-heap',
  'locking/cut-connections',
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
