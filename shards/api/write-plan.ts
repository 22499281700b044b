import type { Region } from '../../src/bytes/region.js';
import { varintLength, writeVarint } from '../../src/bytes/varint.js';
import { DELETE, type EntryType, MAX_BATCH_BYTES, MERGE, PUT, RANGE_DELETE } from '../../src/entry.js';
import { DEFAULT_FAMILY_NAME } from '../../src/options.js';
import { familyTagOf } from '../../src/wal/write-batch.js';
import { Flag, Op } from '../transport/protocol.js';
import type { OutgoingScope } from '../transport/scope.js';
import { type Encoded, writeEncoded } from './encodings.js';
import type { Place } from './place.js';
import type { WriteOptions } from './types.js';

// Writes are encoded straight into the ring, in the form of a write batch.

export function sizedLength(length: number): number {
  return varintLength(length) + length;
}

export function writeSized(region: Region, at: number, data: Encoded, length: number): number {
  return writeEncoded(region, writeVarint(region.view, at, length), data, length);
}

/** Several writes to one shard. Nothing goes into the ring until all have been checked and the user's code has run. */
export class WritePlan {
  /** Of the keys and values, once `measure` has run. */
  bytes = 0;
  /** For each entry its type, and its family's place in `families`. */
  private readonly kinds: number[] = [];
  /** For each entry its key and its value. */
  private readonly fields: (Encoded | undefined)[] = [];
  private readonly lengths: number[] = [];
  private readonly families: string[] = [];
  private length = 0;
  private onlyDeletes = true;
  private isUsual = true;
  private scope: OutgoingScope | undefined = undefined;

  constructor(readonly place: Place) {}

  get count(): number {
    return this.fields.length / 2;
  }

  /** `target` has the operation's family and encodings. */
  addOperation(
    operation: { type?: unknown; key?: unknown; value?: unknown },
    index: number,
    target: Place,
  ): void {
    const type = operation?.type;
    if (type === 'put')
      this.add(target, PUT, target.encodeKey(operation.key), target.encodeValue(operation.value));
    else if (type === 'del') this.add(target, DELETE, target.encodeKey(operation.key), undefined);
    else if (type === 'merge')
      this.add(target, MERGE, target.encodeKey(operation.key), target.encodeValue(operation.value));
    else
      throw target.entry.error(
        'INVALID_ARGUMENT',
        `operation ${index} of the batch has the type ${String(type)}; expected put, del or merge`,
      );
  }

  add({ family }: Place, type: EntryType, key: Encoded, value: Encoded | undefined): void {
    let familyIndex = this.families[0] === family ? 0 : this.families.indexOf(family);
    if (familyIndex < 0) familyIndex = this.families.push(family) - 1;
    this.kinds.push(type, familyIndex);
    this.fields.push(key, value);
    if (type === PUT || type === MERGE) this.onlyDeletes = false;
    if (type > PUT) this.isUsual = false;
  }

  /** Throws if anything is wrong with it. With `isScoped`, it gets a scope even if it could do without. */
  measure(timestamp: unknown, isScoped: boolean): this {
    const { place, fields, kinds, families } = this;
    for (let index = 0; index < fields.length; index += 2) {
      const value = fields[index + 1];
      const keyLength = place.keyLength(fields[index] as Encoded);
      const valueLength =
        value === undefined
          ? 0
          : kinds[index] === RANGE_DELETE
            ? place.keyLength(value)
            : place.valueLength(value);
      this.lengths.push(keyLength, valueLength);
      this.bytes += keyLength + valueLength;
      this.length += 1 + sizedLength(keyLength) + (value === undefined ? 0 : sizedLength(valueLength));
      if (kinds[index + 1] > 0) this.length += varintLength(kinds[index + 1]);
    }
    place.checkedLength(this.bytes, MAX_BATCH_BYTES, 'batch');
    const isOwnFamily = families.length === 1 && families[0] === place.family;
    const isPlain =
      this.isUsual && families.length === 1 && families[0] === DEFAULT_FAMILY_NAME && timestamp === undefined;
    if (isScoped || !isPlain || place.transaction !== undefined)
      this.scope = place.explicitScope(timestamp, isOwnFamily ? undefined : families);
    return this;
  }

  write(options: WriteOptions | undefined): Promise<undefined> {
    const { transaction } = this.place;
    const flags = options?.sync ? Flag.sync : 0;
    this.measure(options?.timestamp, false);
    if (this.count === 0) return Promise.resolve(undefined);
    if (transaction === undefined) return this.send(Op.write, flags, '');
    transaction.needsSync ||= flags !== 0;
    return transaction.counted(this.send(Op.stage, 0, ''));
  }

  /** After `measure`. `trailer` is ASCII, and follows the entries. */
  send(op: number, flags: number, trailer: string): Promise<undefined> {
    const { place, scope, fields, lengths, kinds } = this;
    const link = place.connect();
    const allFlags =
      flags | (this.onlyDeletes ? Flag.onlyDeletes : 0) | (scope === undefined ? 0 : Flag.scoped);
    let at = link.begin(
      op,
      allFlags,
      place.entry.owner,
      this.count,
      (scope?.length ?? 0) + this.length + trailer.length,
    );
    const { region } = link;
    if (scope !== undefined) at = scope.write(region, at);
    for (let index = 0; index < fields.length; index += 2) {
      const type = kinds[index] as EntryType;
      const value = fields[index + 1];
      region.view.setUint8(at++, kinds[index + 1] === 0 ? type : familyTagOf(type));
      if (kinds[index + 1] > 0) at = writeVarint(region.view, at, kinds[index + 1]);
      at = writeSized(region, at, fields[index] as Encoded, lengths[index]);
      if (value !== undefined) at = writeSized(region, at, value, lengths[index + 1]);
    }
    if (trailer !== '') writeEncoded(region, at, trailer, trailer.length);
    return place.entry.send<undefined>(link, this.bytes);
  }
}
