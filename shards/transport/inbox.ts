import { type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { Region, Slice } from '../../src/bytes/region.js';
import {
  ARGUMENT_AT,
  BESIDE,
  CALL_AT,
  FLAGS_AT,
  OP_AT,
  RECORD_HEADER_BYTES,
  RING_BYTES,
  type Ring,
  SHARD_AT,
  SKIP,
  spanOf,
} from './ring.js';

/** The receiving end of a ring. The fields describe the record that `next` found. */
export class Inbox {
  op = 0;
  flags = 0;
  call = 0;
  shard = 0;
  argument = 0;
  /** Valid until the ring is released past `recordPosition`. */
  readonly body = new Slice();
  recordPosition = 0;
  /** Just past the last record. */
  position = 0;
  private knownWritePosition = 0;
  private released = 0;

  constructor(
    readonly ring: Ring,
    /** The ring in the other direction, on which its writer sleeps. */
    private readonly returnRing: Ring,
    private readonly port: MessagePort,
  ) {}

  get hasRecords(): boolean {
    if (this.position === this.knownWritePosition) this.knownWritePosition = this.ring.writePosition;
    return this.position !== this.knownWritePosition;
  }

  next(): boolean {
    while (this.hasRecords) {
      let region = this.ring.data;
      let at = this.position & (RING_BYTES - 1);
      this.recordPosition = this.position;
      this.position = (this.position + spanOf(region.view.getUint32(at, true))) | 0;
      const op = region.view.getUint8(at + OP_AT);
      if (op === SKIP) continue;
      if (op === BESIDE) {
        region = new Region(receiveMessageOnPort(this.port)?.message);
        at = 0;
      }
      const view = region.view;
      this.op = view.getUint8(at + OP_AT);
      this.flags = view.getUint16(at + FLAGS_AT, true);
      this.call = view.getInt32(at + CALL_AT, true);
      this.shard = view.getInt32(at + SHARD_AT, true);
      this.argument = view.getInt32(at + ARGUMENT_AT, true);
      this.body.set(region, at + RECORD_HEADER_BYTES, view.getInt32(at, true) - RECORD_HEADER_BYTES);
      return true;
    }
    this.body.region = this.ring.data;
    return false;
  }

  /** Gives the ring back to its writer, up to `position`. */
  release(position: number): void {
    if (position === this.released) return;
    this.released = position;
    if (this.ring.release(position)) this.returnRing.wakeReader();
  }
}
