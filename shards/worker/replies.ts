import { copyBytes, type Slice } from '../../src/bytes/region.js';
import type { ErrorData } from '../../src/errors.js';
import type { Outbox } from '../transport/outbox.js';
import { Reply } from '../transport/protocol.js';

export class Replies {
  /** How many calls have been answered. */
  count = 0;

  constructor(private readonly outbox: Outbox) {}

  done(call: number): void {
    this.add(Reply.done, call, 0);
  }

  value(call: number, value: Slice, length = value.length): void {
    const at = this.add(Reply.value, call, length);
    copyBytes(value.region, value.start, length, this.outbox.region, at);
  }

  json(call: number, value: unknown): void {
    this.addJson(Reply.value, call, value);
  }

  error(call: number, error: ErrorData): void {
    this.addJson(Reply.error, call, error);
  }

  private addJson(reply: number, call: number, value: unknown): void {
    const text = JSON.stringify(value);
    const at = this.add(reply, call, Buffer.byteLength(text));
    this.outbox.region.bytes.write(text, at);
  }

  private add(reply: number, call: number, length: number): number {
    this.count++;
    return this.outbox.add(reply, 0, call, 0, 0, length);
  }
}
