import { fuzzBlock } from './fuzz-block.js';
import { fuzzLog } from './fuzz-log.js';
import { fuzzManifest } from './fuzz-manifest.js';
import { fuzzOptions } from './fuzz-options.js';
import { fuzzTable } from './fuzz-table.js';

/** Each takes a seed, and rejects with that seed in its message. Run one at a time. */
export const FUZZERS = { fuzzBlock, fuzzTable, fuzzLog, fuzzManifest, fuzzOptions };
