import type { Shard, WriteOptions } from '../../shards/index.js';
import type { Random } from '../common/random.js';
import { byWeight } from '../common/weighted.js';
import { keyPicker } from './key-picker.js';
import { KeySpace } from './key-space.js';
import type { ShardModel, Version } from './shard-model.js';
import type { TenantClass } from './tenant-class.js';

type OperationName = keyof TenantClass['mix'];

export class WrongRead extends Error {}

/** How a tenant's shard departs from a plain map. */
export interface ShardTraits {
  /** Every write needs a timestamp. */
  readonly hasTimestamps: boolean;
  /** The run goes on after a refused write, which must then have left no trace. */
  readonly survivesRefusals: boolean;
}

/** Makes one tenant's calls on its shard, and checks what they read. */
export class TenantClient {
  private readonly shard: Shard<string, Buffer>;
  private readonly tenantClass: TenantClass;
  private readonly model: ShardModel;
  private readonly random: Random;
  private readonly traits: ShardTraits;
  private readonly space: KeySpace;
  private readonly pickKey: () => number;
  private readonly pickOperation: (fraction: number) => { readonly name: OperationName };
  private lastTimestamp = 0n;
  /** FIFO compaction deletes data by design. A key may then be missing, but never has an older value. */
  mayDropKeys = false;
  checkedReads = 0;
  /** How often a read did not find a key that FIFO compaction may have deleted. */
  droppedKeys = 0;

  constructor(
    shard: Shard<string, Buffer>,
    tenantClass: TenantClass,
    model: ShardModel,
    random: Random,
    traits: ShardTraits,
  ) {
    const { keys, mix, insertOrder } = tenantClass;
    this.shard = shard;
    this.tenantClass = tenantClass;
    this.model = model;
    this.random = random;
    this.traits = traits;
    this.space = new KeySpace(keys, mix.insert > 0 && insertOrder === 'scattered');
    this.pickKey = keyPicker(tenantClass, this.space, random);
    this.pickOperation = byWeight(
      Object.entries(mix).map(([name, weight]) => ({ name: name as OperationName, weight })),
    );
  }

  /** Makes the next call of the mix. Rejects with a `WrongRead` or with the host's error. */
  call(): Promise<void> {
    switch (this.pickOperation(this.random.fraction()).name) {
      case 'get':
        return this.get(this.pickKey());
      case 'put':
        return this.put(this.pickKey());
      case 'del':
        return this.del(this.pickKey());
      case 'scan':
        return this.scan(this.pickKey(), this.pickScanLength());
      case 'batch':
        return this.putAll(Array.from({ length: this.tenantClass.batchLength }, this.pickKey));
      case 'insert':
        return this.put(this.space.insert());
      case 'readModifyWrite':
        return this.readModifyWrite(this.pickKey());
    }
  }

  putAll(indexes: readonly number[]): Promise<void> {
    return this.write(indexes, (options) =>
      this.shard.batch(
        indexes.map((index) => ({ type: 'put', key: this.space.keyOf(index), value: this.model.put(index) })),
        options,
      ),
    );
  }

  async get(index: number): Promise<void> {
    const key = this.space.keyOf(index);
    const expected = this.model.expected(index);
    const found = await this.shard.get(key);
    this.checkValue(
      key,
      this.model.valueAt(index, typeof expected === 'number' ? expected : await expected),
      found,
    );
    this.checkedReads++;
  }

  private put(index: number): Promise<void> {
    return this.write([index], (options) =>
      this.shard.put(this.space.keyOf(index), this.model.put(index), options),
    );
  }

  private del(index: number): Promise<void> {
    return this.write([index], (options) => {
      this.model.del(index);
      return this.shard.del(this.space.keyOf(index), options);
    });
  }

  private async readModifyWrite(index: number): Promise<void> {
    await this.get(index);
    await this.put(index);
  }

  private write(indexes: readonly number[], call: (options?: WriteOptions) => Promise<void>): Promise<void> {
    const options = this.traits.hasTimestamps ? { timestamp: ++this.lastTimestamp } : undefined;
    return this.traits.survivesRefusals
      ? this.model.tentatively(indexes, () => call(options))
      : call(options);
  }

  private async scan(start: number, length: number): Promise<void> {
    const { indexes, endKey } = this.space.span(start, length);
    const startKey = this.space.keyOf(start);
    const expected = indexes.map((index) => this.model.expected(index));
    const found = await this.shard.iterator({ gte: startKey, lt: endKey }).all();
    const versions = this.traits.survivesRefusals ? await Promise.all(expected) : (expected as Version[]);
    let at = 0;
    const misplaced = (key: string): WrongRead =>
      new WrongRead(`a scan from key ${startKey} gave ${found[at]?.[0] ?? 'the end'} in place of ${key}`);
    for (const [step, index] of indexes.entries()) {
      const value = this.model.valueAt(index, versions[step]);
      if (value === undefined) continue;
      const key = this.space.keyOf(index);
      if (found[at]?.[0] === key) this.checkValue(key, value, found[at++][1]);
      else if (this.mayDropKeys) this.droppedKeys++;
      else throw misplaced(key);
    }
    if (at < found.length) throw misplaced('the end');
    this.checkedReads++;
  }

  private checkValue(key: string, expected: Buffer | undefined, found: Buffer | undefined): void {
    if (found === undefined ? expected === undefined : expected?.equals(found)) return;
    if (expected === undefined)
      throw new WrongRead(`key ${key} has a value, but was deleted or never written`);
    if (found !== undefined) throw new WrongRead(`key ${key} has a value other than the last one written`);
    if (!this.mayDropKeys) throw new WrongRead(`key ${key} is missing`);
    this.droppedKeys++;
  }

  private pickScanLength(): number {
    const { scanLength } = this.tenantClass;
    if (typeof scanLength === 'number') return scanLength;
    return scanLength.min + this.random.below(scanLength.max - scanLength.min + 1);
  }
}
