import { join } from 'node:path';
import { expect } from 'vitest';
import { openHost } from '../../../dist/shards/index.js';
import { newFolder, outcomeOf, TINY } from '../../support/hosts.js';
import { Draws } from './draws.js';
import { ShardModel } from './shard-model.js';

const NAMES = ['a', 'b', 'c', 'd'];
const ENCODINGS = { keyEncoding: 'buffer', valueEncoding: 'buffer' };

/**
 * A host beside its model. A step makes its calls and works out at once what they must give, so most
 * calls need not be awaited before the next.
 */
export class Run {
  /** Each is `{ snapshot, shards, arrivals, dropped }`, with the arrivals by family and the drops since. */
  snapshots = [];
  iterators = [];
  /** The checks of calls that may take several pages. */
  scans = [];
  /** The last `tune()`, for the steps whose outcome depends on the options. */
  tuning = undefined;
  work = { flushes: 0, compactions: 0, reopens: 0 };
  /** Says where a failure came from. */
  label = '';
  #checks = [];

  constructor(seed) {
    this.draws = new Draws(seed);
    const { draws } = this;
    const folder = newFolder();
    this.walDirs = [join(folder, 'logs'), join(folder, 'other-logs')];
    const shardOptions = () => ({
      ...draws.meaning(),
      ...draws.layout(),
      ...draws.logging(this.walDirs),
      families: draws.chance(0.5) ? { declared: draws.familyOptions() } : {},
    });
    this.config = {
      dir: join(folder, 'data'),
      workers: 2,
      log: { level: 'error' },
      resources: draws.resources(),
      defaults: TINY,
      shards: Object.fromEntries(NAMES.map((name) => [name, shardOptions()])),
    };
    // One shard always starts on the paths that use none of the features.
    Object.assign(this.config.shards.a, { timestamps: false, mergeOperator: null });
    this.shards = NAMES.map((name) => new ShardModel(name, this.config.shards[name]));
  }

  async open() {
    this.host = await openHost(this.config);
    for (const shard of this.shards) {
      shard.handle = this.host.shard(shard.name, ENCODINGS);
      shard.wal = this.config.shards[shard.name].wal;
    }
  }

  async close() {
    for (const { flushes, compactions } of Object.values((await this.host.stats()).shards)) {
      this.work.flushes += flushes;
      this.work.compactions += compactions;
    }
    await this.host.close();
    await this.settle();
    this.snapshots = [];
    this.iterators = [];
  }

  /** Throws if any call so far gave something else than it should. */
  async settle() {
    for (const check of this.#checks.splice(0)) await check;
  }

  expectResult(call, expected) {
    const { label } = this;
    const check = call.then(
      (found) => expect(found, label).toEqual(expected),
      (cause) => Promise.reject(new Error(`${label}: ${cause.message}`, { cause })),
    );
    check.catch(() => {});
    this.#checks.push(check);
    return check;
  }

  /** With no `code`, the call must succeed. */
  expectOutcome(call, code = undefined) {
    if (code !== undefined) return this.expectResult(outcomeOf(call), code);
    return this.expectResult(
      call.then(() => undefined),
      undefined,
    );
  }
}
