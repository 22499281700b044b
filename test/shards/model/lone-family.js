import { ByteReader } from '../../../dist/src/bytes/byte-reader.js';
import { ByteWriter } from '../../../dist/src/bytes/byte-writer.js';
import { Slice } from '../../../dist/src/bytes/region.js';
import { DELETE, MAX_TIME, MERGE, PUT, RANGE_DELETE } from '../../../dist/src/entry.js';
import { PrivateWrites } from '../../../dist/src/transaction/private-writes.js';
import { LoneEngine } from '../../support/lone-engine.js';
import { SimulatedFileSystem } from '../../support/simulated-file-system.js';
import { bytes, hex } from './history.js';

const TAGS = { put: PUT, del: DELETE, merge: MERGE, deleteRange: RANGE_DELETE };

const sliceOf = (key) => (key === undefined ? undefined : Slice.over(bytes(key)));

function batchOf(writes) {
  const batch = new ByteWriter();
  for (const { type, key, value, end, time } of writes) {
    const stamp = time === undefined ? '' : hex(bytes(time.toString(16).padStart(16, '0')).reverse());
    batch.uint8(TAGS[type]).sized(bytes(key + stamp));
    if (type !== 'del') batch.sized(bytes(value ?? end + stamp));
  }
  return batch.contents();
}

/**
 * The default family of a lone engine on a simulated disk, which takes writes as a `History` does.
 * A view is `{ sequence?, time?, own? }`.
 */
export class LoneFamily {
  lone;
  #fs = new SimulatedFileSystem({ seed: 1 });

  static async open(options) {
    const opened = new LoneFamily();
    await opened.reopen(options);
    return opened;
  }

  get engine() {
    return this.lone.engine;
  }

  get tables() {
    return this.engine.defaultView.family.tree.tables;
  }

  /** What the tables hold together. `entries` counts the merges and the range deletions too. */
  get stored() {
    const total = (field) => this.tables.reduce((sum, { meta }) => sum + meta.contents[field], 0);
    return { entries: total('entries'), merges: total('merges'), rangeDeletions: total('rangeDeletions') };
  }

  /** Snapshots do not outlast it. */
  async reopen(options) {
    await this.lone?.engine.close();
    this.lone = await LoneEngine.open(this.#fs, '/db', options);
  }

  async write(writes) {
    while (this.engine.writer.admit(batchOf(writes), writes.length) !== undefined) {
      if (this.engine.error !== undefined) throw this.engine.error;
      await new Promise(setImmediate);
    }
    await this.engine.writer.commit(false);
  }

  /** Returns its sequence. */
  snapshot() {
    this.lone.snapshots.hold(this.engine.lastSequence);
    return this.engine.lastSequence;
  }

  release(sequence) {
    this.lone.snapshots.release(sequence);
    this.engine.snapshotReleased();
  }

  trimHistory(time) {
    return this.engine.families.trimHistory('default', time);
  }

  get(key, view = {}) {
    const { engine } = this;
    try {
      const sequence = view.sequence ?? engine.lastSequence;
      return hex(engine.get(sliceOf(key), sequence, true, this.#viewOf(view))?.toBuffer());
    } finally {
      engine.finishGet();
    }
  }

  /** The rows, with how many pages they took. */
  scan({ gte = '', lt, reverse = false, pageEntries = 1000 } = {}, view = {}) {
    const request = {
      lower: sliceOf(gte),
      upper: sliceOf(lt),
      reverse,
      sequence: view.sequence ?? this.engine.lastSequence,
      maxEntries: pageEntries,
      maxBytes: 1 << 20,
      keys: true,
      values: true,
      fillCache: true,
      isResumed: false,
    };
    const seen = this.#viewOf(view);
    const out = new ByteWriter();
    let pages = 1;
    for (let resume = this.engine.scan(request, out, seen); resume !== undefined; pages++) {
      request[reverse ? 'upper' : 'lower'] = Slice.over(resume.copy());
      resume = this.engine.scan(request, out, seen);
    }
    const reader = ByteReader.over(out.contents());
    const field = () => hex(reader.sized(new Slice()).toBuffer());
    const rows = [];
    while (!reader.done) rows.push([field(), field()]);
    return { rows, pages };
  }

  #viewOf({ time = MAX_TIME, own = [] }) {
    const { family } = this.engine.defaultView;
    const writes = new PrivateWrites();
    writes.add(batchOf(own), own.length);
    return { family, time, overlay: writes.overlayOf(family, own.length) };
  }
}
