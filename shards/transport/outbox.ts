import type { MessagePort } from 'node:worker_threads';
import { copyBytes, Region } from '../../src/bytes/region.js';
import {
  ARGUMENT_AT,
  BESIDE,
  CALL_AT,
  MAX_RING_RECORD_BYTES,
  OP_AT,
  RECORD_HEADER_BYTES,
  RING_BYTES,
  type Ring,
  SHARD_AT,
  SKIP,
  spanOf,
} from './ring.js';

/** Within a long burst, the other side hears of so many records at a time, and works alongside. */
const RECORDS_PER_PUBLISH = 32;
const BYTES_PER_PUBLISH = 32 * 1024;

/** Records that found the ring full, or one record that is too large for it. */
interface Spill {
  readonly region: Region;
  readonly isBeside: boolean;
  start: number;
  end: number;
}

/** The sending end of a ring. It takes every record at once and in order; callers bound how many. */
export class Outbox {
  /** Where the body of the last record goes. */
  region: Region;
  private position = 0;
  private published = 0;
  private announced = 0;
  private unpublishedRecords = 0;
  private knownReadPosition = 0;
  private readonly spills: Spill[] = [];
  private spare: Region | undefined = undefined;

  constructor(
    private readonly ring: Ring,
    private readonly port: MessagePort,
    /** Whether a long burst wakes the reader as it goes, or only at `flush`. */
    private readonly wakesEarly: boolean,
  ) {
    this.region = ring.data;
  }

  get isBacklogged(): boolean {
    return this.spills.length > 0;
  }

  /** Whether `flush` would get any of the backlog on its way. */
  get canDrain(): boolean {
    return this.spills.length > 0 && this.ring.readPosition !== this.knownReadPosition;
  }

  /** Adds a record, and returns where in `region` its body goes. Fill that in before the next call. */
  add(op: number, flags: number, call: number, shard: number, argument: number, bodyLength: number): number {
    const isDue =
      this.unpublishedRecords >= RECORDS_PER_PUBLISH ||
      ((this.position - this.published) | 0) >= BYTES_PER_PUBLISH;
    if (isDue) {
      this.publish();
      if (this.wakesEarly) this.ring.wakeReader();
    }
    const length = RECORD_HEADER_BYTES + bodyLength;
    let at = this.spills.length === 0 && length <= MAX_RING_RECORD_BYTES ? this.reserve(length) : -1;
    if (at < 0) at = this.spill(length);
    else this.region = this.ring.data;
    const view = this.region.view;
    view.setUint32(at, length, true);
    view.setUint32(at + OP_AT, op | (flags << 8), true);
    view.setInt32(at + CALL_AT, call, true);
    view.setInt32(at + SHARD_AT, shard, true);
    view.setInt32(at + ARGUMENT_AT, argument, true);
    return at + RECORD_HEADER_BYTES;
  }

  /** Shows the other side all that fits in the ring, and wakes it. */
  flush(): void {
    if (this.spills.length > 0) {
      // Raised first, so that space released from now on brings a wake-up.
      this.ring.setWriterBlocked(true);
      while (this.spills.length > 0 && this.drain(this.spills[0])) this.spills.shift();
      if (this.spills.length === 0) this.ring.setWriterBlocked(false);
      this.region = this.ring.data;
    }
    if (this.position === this.announced) return;
    this.announced = this.position;
    this.publish();
    this.ring.wakeReader();
  }

  /** Shows the records to a reader that is awake. It costs no system call. */
  publish(): void {
    if (this.position === this.published) return;
    this.published = this.position;
    this.unpublishedRecords = 0;
    this.ring.publish(this.position);
  }

  /** Returns -1 if the ring is full. */
  private reserve(length: number): number {
    const span = spanOf(length);
    const at = this.position & (RING_BYTES - 1);
    const skipped = at + span > RING_BYTES ? RING_BYTES - at : 0;
    const end = (this.position + skipped + span) | 0;
    if (((end - this.knownReadPosition) | 0) > RING_BYTES) {
      this.knownReadPosition = this.ring.readPosition;
      if (((end - this.knownReadPosition) | 0) > RING_BYTES) return -1;
    }
    if (skipped > 0) this.mark(at, skipped, SKIP);
    this.position = end;
    this.unpublishedRecords++;
    return skipped > 0 ? 0 : at;
  }

  private mark(at: number, length: number, op: number): void {
    this.ring.data.view.setUint32(at, length, true);
    this.ring.data.view.setUint8(at + OP_AT, op);
  }

  private spill(length: number): number {
    let last = this.spills.at(-1);
    if (length > MAX_RING_RECORD_BYTES) {
      last = { region: Region.allocate(spanOf(length)), isBeside: true, start: 0, end: 0 };
      this.spills.push(last);
    } else if (last === undefined || last.end + length > last.region.length) {
      last = {
        region: this.spare ?? Region.allocate(MAX_RING_RECORD_BYTES),
        isBeside: false,
        start: 0,
        end: 0,
      };
      this.spare = undefined;
      this.spills.push(last);
    }
    this.region = last.region;
    last.end += spanOf(length);
    return last.end - spanOf(length);
  }

  /** Returns whether all of it has gone. */
  private drain(spill: Spill): boolean {
    const { region } = spill;
    if (spill.isBeside) {
      const at = this.reserve(8);
      if (at < 0) return false;
      this.mark(at, 8, BESIDE);
      this.port.postMessage(region.memory, [region.memory as ArrayBuffer]);
      return true;
    }
    while (spill.start < spill.end) {
      const length = region.view.getUint32(spill.start, true);
      const at = this.reserve(length);
      if (at < 0) return false;
      copyBytes(region, spill.start, length, this.ring.data, at);
      spill.start += spanOf(length);
    }
    this.spare = region;
    return true;
  }
}
