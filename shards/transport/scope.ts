import { ByteReader } from '../../src/bytes/byte-reader.js';
import { ByteWriter } from '../../src/bytes/byte-writer.js';
import type { Region, Slice } from '../../src/bytes/region.js';

// A request with `Flag.scoped` says before its body what it applies to:
//
//   i32 transaction, or 0 ‖ u8 has a time ‖ u64 time ‖ varint count ‖ sized names of families
//
// A read names one family. The entries of a write refer to its families by their place in the list.
// Only the worker knows the families' ids and options, as of the request's turn.

const FIXED_BYTES = 13;

export interface Scope {
  readonly transaction: number;
  readonly time: bigint | undefined;
  readonly families: readonly string[];
}

export function encodeFamilies(names: readonly string[]): Uint8Array {
  const out = new ByteWriter().varint(names.length);
  for (const name of names) out.sized(name);
  return out.contents().copy();
}

/** A scope on its way into the ring. */
export class OutgoingScope {
  /** `families` comes from `encodeFamilies`. */
  constructor(
    readonly transaction: number,
    private readonly time: bigint | undefined,
    private readonly families: Uint8Array,
  ) {}

  get length(): number {
    return FIXED_BYTES + this.families.length;
  }

  /** Returns the position after it. */
  write({ view, bytes }: Region, at: number): number {
    view.setInt32(at, this.transaction, true);
    view.setUint8(at + 4, Number(this.time !== undefined));
    view.setBigUint64(at + 5, this.time ?? 0n, true);
    bytes.set(this.families, at + FIXED_BYTES);
    return at + this.length;
  }
}

/** Takes the scope off the front of `body`. */
export function takeScope(body: Slice): Scope {
  const reader = ByteReader.over(body);
  const transaction = reader.uint32() | 0;
  const hasTime = reader.uint8() === 1;
  const timeAt = reader.skip(8);
  const families: string[] = [];
  for (let count = reader.varint(); count > 0; count--) families.push(reader.sizedText());
  const time = hasTime ? body.region.view.getBigUint64(timeAt, true) : undefined;
  body.set(body.region, reader.position, reader.end - reader.position);
  return { transaction, time, families };
}
