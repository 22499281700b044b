import { copyBytes, Region, Slice } from '../../src/bytes/region.js';
import { writeVarint } from '../../src/bytes/varint.js';
import type { Engine } from '../../src/engine.js';
import { DELETE, MAX_TIME, MERGE, RANGE_DELETE, TIME_BYTES } from '../../src/entry.js';
import { ShardhostError } from '../../src/errors.js';
import type { Family } from '../../src/family.js';
import { COUNTER_BYTES } from '../../src/merge/built-in.js';
import { DEFAULT_FAMILY_NAME } from '../../src/options.js';
import type { View } from '../../src/read/view.js';
import type { OwnWrites } from '../../src/transaction/private-writes.js';
import { BatchEntries, familyTagOf } from '../../src/wal/write-batch.js';
import { BATCH_ID_BYTES, Op } from '../transport/protocol.js';
import type { Scope } from '../transport/scope.js';
import type { Request } from './request.js';

const SLAB_BYTES = 64 * 1024;
/** A longer family id, two times, and two longer lengths. */
const MAX_ENTRY_GROWTH = 4 + 2 * (TIME_BYTES + 1);

function refusal(family: Family, what: string): ShardhostError {
  const subject = family.name === DEFAULT_FAMILY_NAME ? 'it' : `its family ${JSON.stringify(family.name)}`;
  return new ShardhostError('INVALID_ARGUMENT', `${subject} ${what}`);
}

export function missingTimestamp(family: Family): ShardhostError {
  return refusal(family, 'has timestamps, so each write needs the option timestamp');
}

function needlessTimestamp(family: Family): ShardhostError {
  return refusal(family, 'takes no timestamp. For that it needs the option timestamps');
}

export function checkFloor(family: Family, time: bigint): void {
  if (time < family.historyFloor)
    throw refusal(
      family,
      `has let its history before ${family.historyFloor} go, and the timestamp ${time} lies in that`,
    );
}

export function viewOf(engine: Engine, scope: Scope | undefined, own: OwnWrites | undefined): View {
  if (scope === undefined) return engine.defaultView;
  const family = engine.families.named(scope.families[0]);
  if (scope.time !== undefined && family.timeBytes === 0) throw needlessTimestamp(family);
  const time = scope.time ?? MAX_TIME;
  checkFloor(family, time);
  return { family, time, overlay: own?.writes.overlayOf(family, own.count) };
}

/** Checks scoped writes against their families, and turns them into what the log takes. */
export class WriteTranslator {
  private readonly entries = new BatchEntries();
  /** Results are cut from it in a row, and the collector frees it after the last of them. */
  private slab: Region | undefined = undefined;
  private used = 0;

  translated(engine: Engine, request: Request): Slice {
    const { time, families: names } = request.scope as Scope;
    const { argument: count } = request;
    const write = new Slice().set(
      request.region,
      request.start,
      request.length - (request.op === Op.pledge ? BATCH_ID_BYTES : 0),
    );
    const families = names.map((name) => engine.families.named(name));
    const timed = families.filter((family) => family.timeBytes > 0);
    if (time === undefined && timed.length > 0) throw missingTimestamp(timed[0]);
    // In a batch across shards, it may be meant for another shard.
    if (time !== undefined && timed.length === 0 && request.op !== Op.pledge)
      throw needlessTimestamp(families[0]);
    for (const family of timed) checkFloor(family, time as bigint);

    const region = this.regionFor(write.length + count * MAX_ENTRY_GROWTH);
    const start = region === this.slab ? this.used : 0;
    const { entries } = this;
    let at = start;
    try {
      for (entries.open(write); entries.next(); ) {
        const { type, key, value } = entries;
        const family = families[entries.familyId];
        const stamp = family.timeBytes > 0 ? time : undefined;
        if (type === MERGE) checkOperand(family, value);
        region.view.setUint8(at++, family.id === 0 ? type : familyTagOf(type));
        if (family.id !== 0) at = writeVarint(region.view, at, family.id);
        at = writeField(region, at, key, stamp);
        if (type !== DELETE) at = writeField(region, at, value, type === RANGE_DELETE ? stamp : undefined);
      }
    } finally {
      entries.close();
    }
    if (region === this.slab) this.used = at;
    return write.set(region, start, at - start);
  }

  private regionFor(bytes: number): Region {
    if (bytes > SLAB_BYTES / 4) return Region.allocate(bytes);
    if (this.slab === undefined || this.used + bytes > SLAB_BYTES) {
      this.slab = Region.allocate(SLAB_BYTES);
      this.used = 0;
    }
    return this.slab;
  }
}

function checkOperand(family: Family, operand: Slice): void {
  if (family.operator === undefined) throw refusal(family, 'has no mergeOperator, and a merge needs one');
  // RocksDB would take it, and count it as 0.
  if (family.operator.spec.kind === 'uint64add' && operand.length !== COUNTER_BYTES) {
    throw refusal(
      family,
      `adds operands of ${COUNTER_BYTES} bytes, little-endian, and this one has ${operand.length}. See Buffer's writeBigUInt64LE`,
    );
  }
}

function writeField(region: Region, at: number, field: Slice, time: bigint | undefined): number {
  const start = writeVarint(region.view, at, field.length + (time === undefined ? 0 : TIME_BYTES));
  copyBytes(field.region, field.start, field.length, region, start);
  if (time === undefined) return start + field.length;
  region.view.setBigUint64(start + field.length, time, true);
  return start + field.length + TIME_BYTES;
}
