import { ByteReader } from '../bytes/byte-reader.js';
import { ByteWriter } from '../bytes/byte-writer.js';
import { Slice } from '../bytes/region.js';
import { corruption, unsupported } from '../errors.js';
import {
  BatchEntries,
  BEGIN_PREPARE_TAG,
  COMMIT_TAG,
  END_PREPARE_TAG,
  LOG_DATA_TAG,
} from '../wal/write-batch.js';

// Writes that are durable in the log, and wait for a decision. There are two kinds.
//
// A prepared transaction has RocksDB's markers around it, and a later marker decides it.
//
// A pledge is one shard's part of a batch across shards. Its shard takes no other write until it is
// decided, and is then given the same entries as an ordinary batch, or nothing. So a pledge is
// undecided exactly while it is the last write in the logs. It is log data, which RocksDB ignores:
//
//   "sp" ‖ u8 version ‖ sized id ‖ varint count ‖ entries

const PLEDGE_MAGIC = 0x7370;
const PLEDGE_VERSION = 1;

export interface Writes {
  /** As in a write batch. */
  readonly entries: Slice;
  readonly count: number;
}

/** It owns its entries. */
export interface HeldWrites extends Writes {
  readonly kind: 'transaction' | 'pledge';
  /** Any bytes, as Latin-1. */
  readonly name: string;
}

function nameOf(field: Slice): string {
  return field.region.bytes.toString('latin1', field.start, field.start + field.length);
}

/** The body of the log record that holds the writes, and the count for its header. */
export function holdingRecord({ kind, name, entries, count }: HeldWrites): Writes {
  const id = Buffer.from(name, 'latin1');
  const out = new ByteWriter();
  if (kind === 'transaction')
    return {
      entries: out.uint8(BEGIN_PREPARE_TAG).slice(entries).uint8(END_PREPARE_TAG).sized(id).contents(),
      count,
    };
  const head = new ByteWriter()
    .uint8(PLEDGE_MAGIC >> 8)
    .uint8(PLEDGE_MAGIC & 0xff)
    .uint8(PLEDGE_VERSION);
  head.sized(id).varint(count);
  out
    .uint8(LOG_DATA_TAG)
    .varint(head.length + entries.length)
    .slice(head.contents());
  return { entries: out.slice(entries).contents(), count: 0 };
}

/** The record that commits a prepared transaction or rolls it back. */
export function decidingRecord(tag: number, name: string): Writes {
  return { entries: new ByteWriter().uint8(tag).sized(Buffer.from(name, 'latin1')).contents(), count: 0 };
}

function readPledge(data: Slice): HeldWrites | undefined {
  if (data.length < 3 || data.region.view.getUint16(data.start) !== PLEDGE_MAGIC) return undefined;
  const reader = ByteReader.over(data);
  reader.skip(2);
  if (reader.uint8() !== PLEDGE_VERSION) throw unsupported('a later version of shardhost wrote it');
  const name = nameOf(reader.sized(new Slice()));
  const count = reader.varint();
  const entries = new Slice().set(data.region, reader.position, reader.end - reader.position);
  return { kind: 'pledge', name, count, entries: Slice.over(entries.copy()) };
}

/** The undecided writes of one engine. */
export class Undecided {
  readonly transactions = new Map<string, HeldWrites>();
  pledge: HeldWrites | undefined = undefined;
  /** `digest` has met RocksDB's markers. */
  hasMarkers = false;
  private nextSequence = 0;

  /** In the order in which a new log takes them. */
  get all(): HeldWrites[] {
    return [...this.transactions.values(), ...(this.pledge ? [this.pledge] : [])];
  }

  get isEmpty(): boolean {
    return this.pledge === undefined && this.transactions.size === 0;
  }

  get bytes(): number {
    return this.all.reduce((sum, { entries }) => sum + entries.length, 0);
  }

  add(held: HeldWrites): void {
    if (held.kind === 'pledge') this.pledge = held;
    else this.transactions.set(held.name, held);
  }

  remove(held: HeldWrites): void {
    if (held.kind === 'pledge') this.pledge = undefined;
    else this.transactions.delete(held.name);
  }

  /**
   * Takes in one log record, and gives the writes that it applies, in the order of their sequence
   * numbers. In another program's log, no log data is a pledge.
   */
  digest(record: Writes & { readonly firstSequence: number }, isOurs: boolean): Writes[] {
    // A commit that was reported as failed has reached the disk after all. What was then carried into
    // the next log, as if still undecided, must not be applied a second time.
    if (isOurs && record.firstSequence < this.nextSequence) return [];
    const applied = this.split(record, isOurs);
    this.nextSequence = applied.reduce((next, { count }) => next + count, record.firstSequence);
    if (applied.length > 0) this.pledge = undefined;
    return applied;
  }

  private split(record: Writes, mayPledge: boolean): Writes[] {
    const { region } = record.entries;
    const applied: Writes[] = [];
    let runStart = record.entries.start;
    let runCount = 0;
    let total = 0;
    let isPreparing = false;
    const run = (end: number): Writes => ({
      entries: new Slice().set(region, runStart, end - runStart),
      count: runCount,
    });
    const entries: BatchEntries = new BatchEntries((tag, field, start) => {
      if (tag === LOG_DATA_TAG) {
        if (mayPledge) this.pledge = readPledge(field) ?? this.pledge;
        return;
      }
      if (isPreparing !== (tag === END_PREPARE_TAG))
        throw corruption("a transaction's markers are out of order");
      if (!isPreparing && runCount > 0) applied.push(run(start));
      applied.push(...this.mark(tag, nameOf(field), run(start)));
      isPreparing = tag === BEGIN_PREPARE_TAG;
      runStart = entries.position;
      runCount = 0;
    });
    for (entries.open(record.entries); entries.next(); total++) runCount++;
    if (isPreparing) throw corruption('a prepared transaction has no end');
    if (total !== record.count) throw corruption(`a batch holds ${total} entries but claims ${record.count}`);
    if (runCount > 0) applied.push(run(entries.position));
    return applied;
  }

  private mark(tag: number, name: string, before: Writes): Writes[] {
    this.hasMarkers = true;
    if (tag === BEGIN_PREPARE_TAG) return [];
    if (tag === END_PREPARE_TAG) {
      this.add({
        kind: 'transaction',
        name,
        entries: Slice.over(before.entries.copy()),
        count: before.count,
      });
      return [];
    }
    const held = this.transactions.get(name);
    this.transactions.delete(name);
    return tag === COMMIT_TAG && held !== undefined && held.count > 0 ? [held] : [];
  }
}
