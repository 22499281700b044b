import { copyBytes, type Slice } from '../../src/bytes/region.js';
import type { ErrorData } from '../../src/errors.js';
import type { Outbox } from '../transport/outbox.js';
import { Reply } from '../transport/protocol.js';

export class Replies {
  constructor(private readonly outbox: Outbox) {}

  /** The caller's thread is not keeping up. */
  get isBacklogged(): boolean {
    return this.outbox.isBacklogged;
  }

  done(call: number): void {
    this.outbox.add(Reply.done, 0, call, 0, 0, 0);
  }

  value(call: number, value: Slice, length = value.length): void {
    const at = this.outbox.add(Reply.value, 0, call, 0, 0, length);
    copyBytes(value.region, value.start, length, this.outbox.region, at);
  }

  error(call: number, error: ErrorData): void {
    const text = JSON.stringify(error);
    const at = this.outbox.add(Reply.error, 0, call, 0, 0, Buffer.byteLength(text));
    this.outbox.region.bytes.write(text, at);
  }
}
