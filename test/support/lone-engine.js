// One engine on the test's own thread, with the simplest possible host around it.
import { resolveShardOptions } from '../../dist/config/shard-options.js';
import { addressOf, offsetOf, SEGMENT_BYTES, segmentOf } from '../../dist/src/bytes/address.js';
import { ByteReader } from '../../dist/src/bytes/byte-reader.js';
import { ByteWriter } from '../../dist/src/bytes/byte-writer.js';
import { Region, Slice } from '../../dist/src/bytes/region.js';
import { JobBuffers } from '../../dist/src/compaction/job-buffers.js';
import { runMergeJob } from '../../dist/src/compaction/merge-job.js';
import { Engine } from '../../dist/src/engine.js';
import { DELETE, MAX_TIME, MERGE, PUT, RANGE_DELETE } from '../../dist/src/entry.js';
import { toShardhostError } from '../../dist/src/errors.js';
import { systemClock } from '../../dist/src/io/clock.js';
import { ensureDirectory } from '../../dist/src/io/files.js';
import { Kernels } from '../../dist/src/kernels/kernels.js';
import { Snapshots } from '../../dist/src/read/snapshots.js';
import { OpenTables } from '../../dist/src/table/table-file.js';
import { ThreadTools } from '../../dist/src/thread-tools.js';
import { familyTagOf } from '../../dist/src/wal/write-batch.js';

const kernels = new Kernels();
const buffers = new JobBuffers(kernels);
const tools = new ThreadTools(kernels);

export const TINY_OPTIONS = resolveShardOptions({
  writeBufferSize: 2048,
  compaction: { targetFileSize: 2048, levelBaseSize: 4096 },
  blockSize: 256,
});

/** Gives every chunk a segment of its own. */
function plainChunks(held) {
  const segments = [];
  const vacant = [];
  return {
    segments,
    allocate(_leastBytes, preferredBytes) {
      const index = vacant.pop() ?? segments.length;
      segments[index] = Region.allocate(Math.min(SEGMENT_BYTES, 16 + Math.ceil(preferredBytes / 16) * 16));
      held.chunks++;
      return addressOf(index, 16);
    },
    sizeOf: (chunk) => segments[segmentOf(chunk)].length - offsetOf(chunk),
    retire() {},
    free(chunk) {
      segments[segmentOf(chunk)].bytes.fill(0xee);
      vacant.push(segmentOf(chunk));
      held.chunks--;
    },
  };
}

function inlineJobs(fs) {
  const cancelled = { flush: false, compaction: false };
  return {
    async run(kind, plan) {
      cancelled[kind] = false;
      await new Promise(setImmediate);
      const job = cancelled[kind] ? undefined : plan();
      return job && runMergeJob(job, fs, buffers, { isCancelled: () => cancelled[kind], progress() {} });
    },
    cancel(kind) {
      cancelled[kind] = true;
    },
  };
}

const sliceOf = (text) => Slice.over(Buffer.from(text, 'latin1'));
const textOf = (slice) => slice.region.bytes.toString('latin1', slice.start, slice.start + slice.length);

/** Keys and values are Latin-1 strings, one character a byte. */
export class LoneEngine {
  engine;
  logs = [];
  snapshots = new Snapshots();
  /** What the engine has taken and not given back. */
  held = { chunks: 0, overflowTurns: 0 };
  #wake = () => {};

  static async open(fs, directory, options = {}, { clock = systemClock, largestWriteBytes = 1 << 20 } = {}) {
    const lone = new LoneEngine();
    const { held } = lone;
    await ensureDirectory(fs, directory).catch((error) => Promise.reject(toShardhostError(error)));
    const env = {
      fs,
      clock,
      memory: {
        budgeted: plainChunks(held),
        largestWriteBytes: () => largestWriteBytes,
        largestMemtableBytes: () => 1 << 24,
        hasRoom: () => true,
        pressure: () => 0,
        overflow: () => plainChunks(held),
        tryTakeOverflowTurn: () => ++held.overflowTurns > 0,
        waitForOverflowTurn: () => new Promise(setImmediate),
        beforePublishing() {},
        endOverflowTurn: () => held.overflowTurns--,
      },
      cache: {
        newFileId: () => 0,
        pin: () => 0,
        admits: () => true,
        insert: () => 0,
        findCompressed: () => false,
        keepCompressed: () => false,
      },
      jobs: inlineJobs(fs),
      observer: {
        changed() {},
        unblocked: () => lone.#wake(),
        logDirtied() {},
        wrote() {},
        log: (level, message) => lone.logs.push({ level, message }),
      },
      openTables: new OpenTables(8),
      snapshots: lone.snapshots,
      backgroundRate: () => Number.POSITIVE_INFINITY,
      discard(path) {
        try {
          fs.remove(path);
        } catch {
          // As in the host, a file that cannot be discarded waits for the next sweep.
        }
      },
    };
    lone.engine = await Engine.open(directory, resolveShardOptions(options, TINY_OPTIONS), env, tools);
    return lone;
  }

  /**
   * One batch of `[key, value]`, where an `undefined` value deletes. A third element may give a
   * `family`, a `time`, and the `type` `merge` or `range`. Await it before the next.
   */
  async write(entries, { sync = false, onAdmitted } = {}) {
    const batch = this.#encode(entries);
    while (this.engine.writer.admit(batch, entries.length) !== undefined) await this.#woken();
    onAdmitted?.();
    await this.engine.writer.commit(sync);
  }

  /** Prepares a `transaction`, or makes a `pledge`. */
  async hold(kind, name, entries) {
    const held = { kind, name, entries: this.#encode(entries), count: entries.length };
    while (!this.engine.writer.isReady()) await this.#woken();
    await (kind === 'pledge' ? this.engine.writer.hold(held) : this.engine.prepare(held));
  }

  /** `held` is from `engine.undecided`. */
  async commitHeld(held, onAdmitted) {
    while (this.engine.writer.admit(held.entries, held.count) !== undefined) await this.#woken();
    onAdmitted?.();
    await this.engine.writer.commitHeld(held);
  }

  async rollBack(held) {
    while (!this.engine.writer.isReady()) await this.#woken();
    await this.engine.writer.rollBack(held);
  }

  #woken() {
    return new Promise((resolve) => {
      this.#wake = resolve;
    });
  }

  #encode(entries) {
    const batch = new ByteWriter();
    for (const [key, value, { family = 'default', type, time = 0 } = {}] of entries) {
      const { id, timeBytes } = this.engine.families.named(family);
      const suffix = Buffer.alloc(timeBytes);
      if (timeBytes > 0) suffix.writeBigUInt64LE(BigInt(time));
      const keyOf = (text) => Buffer.concat([Buffer.from(text, 'latin1'), suffix]);
      const tag = { merge: MERGE, range: RANGE_DELETE }[type] ?? (value === undefined ? DELETE : PUT);
      if (id === 0) batch.uint8(tag);
      else batch.uint8(familyTagOf(tag)).varint(id);
      batch.sized(keyOf(key));
      if (value !== undefined) batch.sized(type === 'range' ? keyOf(value) : Buffer.from(value, 'latin1'));
    }
    return batch.contents();
  }

  get(key, sequence = this.engine.lastSequence) {
    try {
      const value = this.engine.get(sliceOf(key), sequence, true);
      return value && textOf(value);
    } finally {
      this.engine.finishGet();
    }
  }

  /** Every entry, as `[key, value]`. */
  scan({
    reverse = false,
    sequence = this.engine.lastSequence,
    pageEntries = 50,
    family = 'default',
    time = MAX_TIME,
  } = {}) {
    const view = { family: this.engine.families.named(family), time: BigInt(time), overlay: undefined };
    const request = {
      reverse,
      sequence,
      maxEntries: pageEntries,
      maxBytes: 1 << 16,
      keys: true,
      values: true,
    };
    const bounds = { lower: new Slice(), upper: undefined };
    const out = new ByteWriter();
    for (;;) {
      const resume = this.engine.scan(
        { ...request, ...bounds, fillCache: true, isResumed: false },
        out,
        view,
      );
      if (resume === undefined) break;
      bounds[reverse ? 'upper' : 'lower'] = Slice.over(resume.copy());
    }
    const entries = [];
    for (const reader = ByteReader.over(out.contents()); !reader.done; ) {
      entries.push([textOf(reader.sized(new Slice())), textOf(reader.sized(new Slice()))]);
    }
    return entries;
  }

  /** Waits until the attempts under way have ended, well or badly. */
  async rest() {
    const { flusher, compactor } = this.engine;
    while (flusher.running !== undefined || !compactor.isIdle) await new Promise(setImmediate);
  }

  /** Waits until no flush or compaction is due. */
  async settle() {
    while (!this.engine.isIdle && this.engine.error === undefined) await new Promise(setImmediate);
  }
}
