import { fileURLToPath } from 'node:url';
import { SeededRandom } from '../../support/seeded-random.js';

/** Few letters make keys collide and share prefixes. */
const LETTERS = ['00', '01', '61', '62', 'fe', 'ff'];
const DIGEST = { module: fileURLToPath(new URL('digest-operator.js', import.meta.url)) };

/** The random keys, values, times and options of a model run. */
export class Draws extends SeededRandom {
  /** These get long chains of versions. */
  #hotKeys = this.several(5, 5, () => this.#word(this.between(0, 4)));
  /** Some runs have times on both sides of 2³² or of 2⁶³. */
  #firstTime = this.pick([0n, 0n, 2n ** 32n - 15n, 2n ** 63n - 15n]);

  chance(share) {
    return this.fraction() < share;
  }

  maybe(share, draw) {
    return this.chance(share) ? draw() : undefined;
  }

  several(least, most, draw) {
    return Array.from({ length: this.between(least, most) }, draw);
  }

  /** One of `[weight, choice]`. */
  weighted(choices) {
    let left = this.fraction() * choices.reduce((sum, [weight]) => sum + weight, 0);
    for (const [weight, choice] of choices) {
      left -= weight;
      if (left < 0) return choice;
    }
    return choices.at(-1)[1];
  }

  /** About half of the fields. */
  someOf(record) {
    return Object.fromEntries(Object.entries(record).filter(() => this.chance(0.5)));
  }

  #word(length) {
    return this.several(length, length, () => this.pick(LETTERS)).join('');
  }

  #noise(least, most) {
    return Buffer.from(this.several(least, most, () => this.between(0, 255))).toString('hex');
  }

  key() {
    return this.chance(0.3) ? this.pick(this.#hotKeys) : this.#word(this.pick([0, 1, 2, 2, 3, 3, 3, 4]));
  }

  value() {
    return this.#noise(0, 8).repeat(this.between(0, this.chance(0.01) ? 3000 : 30));
  }

  /** No earlier than the family's floor, in no order, and often equal. */
  time({ floor }) {
    const lead = BigInt(this.pick([0, 1, this.between(0, 12)]));
    return floor > this.#firstTime ? floor + lead : this.#firstTime + lead;
  }

  /** A put, a delete or, if the family has an operator, a merge. */
  write({ operator }, key = this.key()) {
    const type = this.pick(
      operator === null ? ['put', 'put', 'del'] : ['put', 'put', 'del', 'merge', 'merge', 'merge'],
    );
    if (type === 'del') return { type, key };
    if (operator === 'uint64add' && (type === 'merge' || this.chance(0.7)))
      return { type, key, value: this.#noise(8, 8) };
    return { type, key, value: type === 'merge' ? this.#noise(0, 12) : this.value() };
  }

  /** Puts that fill several tables, and give a range deletion a long stretch to cover. */
  stretch() {
    const prefix = this.#word(this.between(0, 1));
    return this.several(30, 90, () => ({
      type: 'put',
      key: prefix + this.#word(3),
      value: this.#noise(20, 60),
    }));
  }

  /** It is never empty. */
  rangeDeletion() {
    const prefix = this.#word(this.pick([0, 1, 1, 2]));
    const [key, end] = [prefix + this.key(), prefix + this.key()].sort();
    return { type: 'deleteRange', key, end: key === end ? `${end}00` : end };
  }

  range() {
    const bound = () => this.maybe(0.2, () => this.key());
    return {
      gt: bound(),
      gte: bound(),
      lt: bound(),
      lte: bound(),
      prefix: this.maybe(0.3, () => this.#word(this.pick([0, 1, 1, 2, 3]))),
      reverse: this.chance(0.5),
      limit: this.maybe(0.25, () => this.between(0, 60)),
    };
  }

  /** The options that give stored data its meaning. */
  meaning() {
    return {
      timestamps: this.chance(0.4),
      mergeOperator: this.pick([null, 'uint64add', 'stringappend', 'stringappend', 'max', DIGEST, DIGEST]),
    };
  }

  /** The family options that change no result. */
  layout() {
    return {
      memtable: this.pick(['skipList', 'hashSkipList', 'hashLinkList', 'vector']),
      compaction: {
        style: this.pick(['leveled', 'leveled', 'leveled', 'universal', 'universal', 'fifo']),
        dynamicLevels: this.chance(0.5),
        targetFileSize: this.pick([1024, 2048]),
        levelBaseSize: this.pick([2048, 4096]),
        maxSize: 2 ** 30,
        ttl: this.pick([null, 24 * 3600 * 1000]),
      },
      compression: this.pick(['lz4', 'none', 'none', 'snappy', 'zlib', 'zstd']),
      dictionarySize: this.pick([0, 0, 512]),
      blockSize: this.pick([256, 64, 4096]),
      bloomBitsPerKey: this.pick([10, 0, 2]),
      partitioned: this.chance(0.4),
      prefixLength: this.pick([0, 0, 1, 2]),
    };
  }

  /** What they leave out comes from the shard. */
  familyOptions() {
    return this.someOf({ ...this.meaning(), ...this.layout(), writeBufferSize: this.pick([1024, 8192]) });
  }

  /** The options of a shard as a whole. `walDirs` are the folders that its logs may go to. */
  logging(walDirs) {
    return {
      wal: this.pick(['buffered', 'buffered', 'buffered', 'none', 'sync']),
      walDir: this.pick([null, ...walDirs]),
      maxTotalWalSize: this.pick([null, 4096]),
      totalWriteBufferSize: this.pick([null, 4096]),
      directIo: this.chance(0.3) && process.platform === 'linux',
    };
  }

  resources() {
    return {
      blockCache: {
        capacity: '1MiB',
        policy: this.pick(['lru', 'clock']),
        compressedCapacity: this.pick([0, '1MiB']),
      },
      writeBufferManager: { limit: this.pick(['512KiB', '64KiB']), chargeToCache: this.chance(0.5) },
      compactionPool: { threads: this.pick([2, 1]) },
      // The lower limit leaves each worker one open engine, so shards close and reopen under their readers.
      openFiles: { limit: this.pick([1024, 1024, 32]) },
    };
  }
}
