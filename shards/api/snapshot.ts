import type { Hold } from '../caller/hold.js';
import type { ShardEntry } from '../caller/shard-entry.js';
import type { Snapshot } from './types.js';

export class ShardSnapshot implements Snapshot {
  readonly #hold: Hold;

  constructor(hold: Hold) {
    this.#hold = hold;
  }

  /** The hold behind a `snapshot` option. */
  static holdOf(option: unknown, shard: ShardEntry): Hold | undefined {
    if (option === undefined || option === null) return undefined;
    if (option instanceof ShardSnapshot && option.#hold.shard === shard) return option.#hold;
    throw shard.error(
      'INVALID_ARGUMENT',
      "the snapshot option must be the result of this shard's snapshot()",
    );
  }

  async close(): Promise<void> {
    this.#hold.release();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
