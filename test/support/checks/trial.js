// An engine under random writes, with a record of what it has acknowledged and promised.
import assert from 'node:assert/strict';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { LoneEngine } from '../lone-engine.js';
import { ManualClock } from '../manual-clock.js';

export const DIRECTORY = '/data/db';
/** Every batch puts its own number here, which tells the prefix that an engine holds. */
const COUNTER = 'key5-count';
const TURN_MS = 2;
const MAX_TURNS = 20_000;

export function randomSettings(random, wal = random.pick(['sync', 'buffered', 'none'])) {
  return {
    options: {
      wal,
      writeBufferSize: random.pick([1024, 2048, 4096]),
      compaction: { targetFileSize: random.pick([1024, 4096]), levelBaseSize: random.pick([2048, 8192]) },
      compression: random.pick(['lz4', 'none']),
      blockSize: random.pick([128, 256, 1024]),
      bloomBitsPerKey: random.pick([0, 10, 10]),
    },
    largestWriteBytes: random.pick([4096, 1 << 20]),
    keys: random.pick([10, 60, 300]),
    keyPadding: random.pick([0, 0, 0, 200]),
  };
}

export function tally(counts, name, amount = 1) {
  counts[name] = (counts[name] ?? 0) + amount;
}

/** Puts the circumstances in front of a failure's message. */
export async function described(label, work) {
  try {
    return await work();
  } catch (error) {
    throw new Error(`${label}: ${error.message}`, { cause: error });
  }
}

/** The sorted entries that `batches` leave. */
export function contentsOf(batches) {
  const model = new Map(batches.flat());
  return [...model].filter(([, value]) => value !== undefined).sort(([a], [b]) => (a < b ? -1 : 1));
}

export class Trial {
  lone;
  clock = new ManualClock();
  /** Past the acknowledged ones there may be one more, in flight or refused. */
  batches = [];
  acknowledged = 0;
  /** How many must survive a power cut. */
  durable = 0;

  constructor(fs, random, settings) {
    Object.assign(this, { fs, random, settings });
  }

  get isLogged() {
    return this.settings.options.wal !== 'none';
  }

  /** The trial as a power cut now would leave it. See `afterPowerLoss` for the seed. */
  afterPowerLoss(seed = this.random.between(2, 2 ** 30)) {
    return this.#fork(this.fs.afterPowerLoss(seed), this.durable);
  }

  afterKill() {
    return this.#fork(this.fs.afterKill(), this.isLogged ? this.acknowledged : this.durable);
  }

  #fork(fs, acknowledged) {
    const fork = new Trial(fs, this.random, this.settings);
    fs.ignoreSync = this.fs.ignoreSync;
    return Object.assign(fork, { batches: [...this.batches], acknowledged, durable: this.durable });
  }

  /** Lets time pass until `promise` settles, and fails if it never does. */
  async finish(promise) {
    let isSettled = false;
    const settle = () => {
      isSettled = true;
    };
    promise.then(settle, settle);
    for (let turns = 0; !isSettled; turns++) {
      assert(turns < MAX_TURNS, 'the engine hangs');
      await nextTurn();
      this.clock.advance(TURN_MS);
    }
    return promise;
  }

  async open(changes = {}) {
    const { options, largestWriteBytes } = this.settings;
    const host = { clock: this.clock, largestWriteBytes };
    this.lone = await this.finish(LoneEngine.open(this.fs, DIRECTORY, { ...options, ...changes }, host));
  }

  /** Checks that a newly opened engine holds a prefix with all that it owes, and goes on from there. */
  checkPrefix() {
    const held = Number.parseInt(this.lone.get(COUNTER) ?? '0', 10);
    assert(held >= this.acknowledged, `it holds ${held} batches of the ${this.acknowledged} that it owes`);
    assert(held <= this.batches.length, `it holds ${held} batches of ${this.batches.length}`);
    this.batches.length = held;
    this.acknowledged = held;
    this.checkContents();
  }

  checkContents() {
    assert.deepEqual(this.lone.scan(), contentsOf(this.batches.slice(0, this.acknowledged)));
  }

  nextBatch() {
    const { random, settings } = this;
    const entries = Array.from({ length: random.between(1, 3) }, () => {
      const key = `key${random.between(1, settings.keys)}${'.'.repeat(settings.keyPadding)}`;
      const repeats = random.fraction() < 0.02 ? random.pick([200, 2500]) : random.between(0, 12);
      return [key, random.fraction() < 0.2 ? undefined : String(random.fraction()).repeat(repeats)];
    });
    entries.splice(random.between(0, entries.length), 0, [COUNTER, String(this.acknowledged + 1)]);
    return entries;
  }

  async write(sync = false) {
    const batch = this.nextBatch();
    // A refused batch gives way once the engine admits another.
    await this.finish(
      this.lone
        .write(batch, { sync, onAdmitted: () => this.batches.splice(this.acknowledged, 1, batch) })
        .then(() => {
          this.acknowledged++;
          if (this.settings.options.wal === 'sync' || (sync && this.isLogged))
            this.durable = this.acknowledged;
        }),
    );
  }

  flush() {
    return this.#makeDurable(this.lone.engine.flush());
  }

  compact() {
    return this.#makeDurable(this.lone.engine.compact());
  }

  /** Promises nothing while the engine is recovering or unwell. */
  async syncLog() {
    const { engine } = this.lone;
    const { acknowledged } = this;
    const wasHealthy = engine.isHealthy;
    await this.finish(engine.writer.syncLog());
    if (this.isLogged && wasHealthy && engine.error === undefined)
      this.durable = Math.max(this.durable, acknowledged);
  }

  async close() {
    try {
      await this.#makeDurable(this.lone.engine.close());
    } finally {
      this.#checkReleased();
    }
  }

  async abandon() {
    await this.finish(this.lone.engine.abandon());
    this.#checkReleased();
  }

  settle() {
    return this.finish(this.lone.settle());
  }

  #makeDurable(promise) {
    const { acknowledged } = this;
    return this.finish(
      promise.then(() => {
        this.durable = acknowledged;
      }),
    );
  }

  #checkReleased() {
    const { held } = this.lone;
    this.lone = undefined;
    assert.deepEqual({ ...held, files: this.fs.openFileCount }, { chunks: 0, overflowTurns: 0, files: 0 });
  }
}
