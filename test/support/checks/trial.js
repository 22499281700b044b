// An engine under random writes, with a record of what it has acknowledged and promised.
import assert from 'node:assert/strict';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { LoneEngine } from '../lone-engine.js';
import { ManualClock } from '../manual-clock.js';
import { checkOptionsFile } from './folder.js';
import { contentsOf, familyOf, randomBatch, randomFamily, SPARE } from './workload.js';

export const DIRECTORY = '/data/db';
const TURN_MS = 2;
const MAX_TURNS = 20_000;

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

export class Trial {
  lone;
  clock = new ManualClock();
  /** Past the acknowledged ones there may be one more, in flight or refused. */
  batches = [];
  acknowledged = 0;
  /** How many must survive a power cut. */
  durable = 0;
  /** Whether each family that was ever asked for exists. `undefined` while either is right. */
  families = new Map();
  /** The least history floor that each family may have. */
  floors = new Map();
  /** By name: `{ kind, batch, isHeld }`. `isHeld` counts until the batch is applied, and may be `undefined`. */
  held = new Map();
  /** RocksDB's options file must agree with the manifest. */
  isDescribed = true;
  /** Its disk was left by a kill, and may still lose what was not synced. */
  wasKilled = false;
  /** Rises with each batch. It gives timestamps and names. */
  time = 0;

  constructor(fs, random, settings) {
    Object.assign(this, { fs, random, settings });
  }

  get directory() {
    return this.settings.directory ?? DIRECTORY;
  }

  get isLogged() {
    return this.settings.options.wal !== 'none';
  }

  /** The trial as a power cut now would leave it. See `afterPowerLoss` for the seed. */
  afterPowerLoss(seed = this.random.between(2, 2 ** 30)) {
    return this.on(this.fs.afterPowerLoss(seed), 'power cut');
  }

  afterKill() {
    return this.on(this.fs.afterKill(), 'kill');
  }

  /** The trial on `fs`, which is what a `kill` or a `power cut` has left of its disk. */
  on(fs, crash) {
    const fork = new Trial(fs, this.random, this.settings);
    fs.ignoreSync = this.fs.ignoreSync;
    return Object.assign(fork, {
      batches: [...this.batches],
      acknowledged: crash === 'kill' && this.isLogged ? this.acknowledged : this.durable,
      durable: this.durable,
      wasKilled: crash === 'kill',
      families: new Map(this.families),
      floors: new Map(this.floors),
      held: new Map(this.held),
      isDescribed: this.isDescribed,
      time: this.time,
    });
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
    await this.#describing(async () => {
      this.lone = await LoneEngine.open(this.fs, this.directory, { ...options, ...changes }, host);
    });
  }

  /** Checks that a newly opened engine holds a prefix with all that it owes, and goes on from there. */
  checkPrefix() {
    const { lastSequence } = this.lone.engine;
    let [held, sequence] = [0, 0];
    while (sequence < lastSequence && held < this.batches.length) sequence += this.batches[held++].length;
    assert.equal(lastSequence, sequence, `sequence ${lastSequence} is not the end of a batch`);
    assert(held >= this.acknowledged, `it holds ${held} batches of the ${this.acknowledged} that it owes`);
    // A refused batch was cut from the log without a sync. Until a flush, a power cut may undo that.
    const mayComeBack = this.wasKilled && !this.lone.engine.isHealthy && this.batches.length === held + 1;
    if (!mayComeBack) this.batches.length = held;
    this.acknowledged = held;
    this.#checkTransactions();
    this.checkContents();
  }

  checkContents() {
    const { families } = this.lone.engine;
    const batches = this.batches.slice(0, this.acknowledged);
    for (const [name, exists] of this.families) {
      if (exists !== undefined)
        assert.equal(families.names.includes(name), exists, `${name} ${exists ? 'is lost' : 'is back'}`);
    }
    for (const family of families.names) {
      assert.deepEqual(this.lone.scan({ family }), contentsOf(batches, family));
      const { timeBytes, historyFloor: time } = families.named(family);
      assert(time >= (this.floors.get(family) ?? 0), `the history floor of ${family} has sunk`);
      if (timeBytes > 0)
        assert.deepEqual(this.lone.scan({ family, time }), contentsOf(batches, family, time));
    }
  }

  nextBatch() {
    const families = this.lone.engine.families.names.filter((name) => name !== SPARE);
    return randomBatch(this.random, this.settings, families, ++this.time);
  }

  write(sync = false) {
    const batch = this.nextBatch();
    const isDurable = this.settings.options.wal === 'sync' || (sync && this.isLogged);
    return this.#apply(batch, isDurable, (onAdmitted) => this.lone.write(batch, { sync, onAdmitted }));
  }

  async createFamily() {
    const name = `family${++this.time}`;
    this.families.set(name, undefined);
    await this.#describing(() => this.lone.engine.families.create(name, randomFamily(this.random)));
    this.families.set(name, true);
  }

  /** Drops one that was created, if there is one that no prepared transaction needs. */
  async dropFamily() {
    const name = this.#unawaitedFamilies().find((candidate) => candidate.startsWith('family'));
    if (name === undefined) return;
    this.families.set(name, undefined);
    await this.#describing(() => this.lone.engine.families.drop(name));
    this.families.set(name, false);
  }

  async trimHistory() {
    const { families } = this.lone.engine;
    const name = this.#unawaitedFamilies().find((candidate) => families.named(candidate).timeBytes > 0);
    if (name === undefined) return;
    const time = Math.max(0, this.time - this.random.between(0, 5));
    await this.finish(families.trimHistory(name, BigInt(time)));
    this.floors.set(name, time);
  }

  /** A transaction or a pledge. Its keys are its own, as if it held their locks. */
  async hold(kind, name) {
    const entries = this.nextBatch().map(([key, , { family, time } = {}]) => [
      `${name}-${key}`,
      name,
      { family, time, type: 'merge' },
    ]);
    const batch = Object.assign(entries, { heldAs: name });
    this.held.set(name, { kind, batch, isHeld: undefined });
    await this.finish(this.lone.hold(kind, name, batch));
    this.held.set(name, { kind, batch, isHeld: true });
    this.durable = this.acknowledged;
  }

  async prepare() {
    if (this.isLogged) await this.hold('transaction', `txn${++this.time}`);
  }

  /** Commits the oldest prepared transaction, if there is one. */
  async commit() {
    const [held] = this.lone.engine.undecided.transactions.values();
    if (held !== undefined) await this.commitHeld(held);
  }

  commitHeld(held) {
    const { batch } = this.held.get(held.name);
    return this.#apply(batch, held.kind === 'transaction', (onAdmitted) =>
      this.lone.commitHeld(held, onAdmitted),
    );
  }

  async rollBack() {
    const [held] = this.lone.engine.undecided.transactions.values();
    if (held === undefined) return;
    const known = this.held.get(held.name);
    this.held.set(held.name, { ...known, isHeld: undefined });
    await this.finish(this.lone.rollBack(held));
    this.held.set(held.name, { ...known, isHeld: false });
  }

  /** How often the held writes of that name are among the acknowledged batches. */
  timesApplied(name) {
    return this.batches.slice(0, this.acknowledged).filter(({ heldAs }) => heldAs === name).length;
  }

  /** For the opens from now on. */
  configure(changes) {
    this.settings = { ...this.settings, options: { ...this.settings.options, ...changes } };
  }

  /** For a disk that no engine has open. */
  checkOptionsFile() {
    const hasPrepared = [...this.held.values()].some(({ kind, isHeld }) => kind === 'transaction' && isHeld);
    checkOptionsFile(this.fs, this.directory, { mayLag: !this.isDescribed, hasPrepared });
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

  #apply(batch, isDurable, start) {
    // A refused batch gives way once the engine admits another.
    const applied = start(() => this.batches.splice(this.acknowledged, 1, batch)).then(() => {
      this.acknowledged++;
      if (isDurable) this.durable = this.acknowledged;
      // An engine that takes writes has no doubt left about its families.
      const { names } = this.lone.engine.families;
      for (const name of this.families.keys()) this.families.set(name, names.includes(name));
      this.isDescribed = !this.#hasWarned();
    });
    return this.finish(applied);
  }

  async #describing(start) {
    const wasDescribed = this.isDescribed;
    this.isDescribed = false;
    await this.finish(start());
    this.isDescribed = wasDescribed && !this.#hasWarned();
  }

  #hasWarned() {
    return this.lone.logs.some(({ message }) => message.includes('options file'));
  }

  #unawaitedFamilies() {
    const { families, undecided } = this.lone.engine;
    const awaited = undecided.all.flatMap(({ name }) => this.held.get(name).batch.map(familyOf));
    return families.names.filter((name) => !awaited.includes(name));
  }

  #checkTransactions() {
    const { transactions } = this.lone.engine.undecided;
    for (const name of transactions.keys()) assert(this.held.has(name), `it made up ${name}`);
    for (const [name, { kind, isHeld }] of this.held) {
      const expected = this.timesApplied(name) > 0 ? false : isHeld;
      assert(this.timesApplied(name) <= 1, `${name} was applied twice`);
      if (kind === 'transaction' && expected !== undefined)
        assert.equal(transactions.has(name), expected, `${name} ${expected ? 'is lost' : 'is back'}`);
    }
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
    assert.deepEqual(held, { chunks: 0, overflowTurns: 0 });
    if (this.directory === DIRECTORY) assert.equal(this.fs.openFileCount, 0);
  }
}
