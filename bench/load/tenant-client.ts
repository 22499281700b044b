import type { Shard } from '../../shards/index.js';
import type { Random } from '../common/random.js';
import { keyPicker } from './key-picker.js';
import { keyOf, type ShardModel } from './shard-model.js';
import type { TenantClass } from './workload.js';

type OperationName = keyof TenantClass['mix'];

export class WrongRead extends Error {}

function checkValue(key: string, expected: Buffer | undefined, found: Buffer | undefined): void {
  if (found === undefined ? expected === undefined : expected?.equals(found)) return;
  if (found === undefined) throw new WrongRead(`key ${key} is missing`);
  if (expected === undefined) throw new WrongRead(`key ${key} has a value, but was deleted or never written`);
  throw new WrongRead(`key ${key} has a value other than the last one written`);
}

/** Makes one tenant's calls on its shard, and checks what they read. */
export class TenantClient {
  private readonly shard: Shard<string, Buffer>;
  private readonly tenantClass: TenantClass;
  private readonly model: ShardModel;
  private readonly random: Random;
  private readonly pickKey: () => number;
  private readonly mix: readonly { readonly name: OperationName; readonly weight: number }[];
  private readonly totalWeight: number;
  checkedReads = 0;

  constructor(shard: Shard<string, Buffer>, tenantClass: TenantClass, model: ShardModel, random: Random) {
    this.shard = shard;
    this.tenantClass = tenantClass;
    this.model = model;
    this.random = random;
    this.pickKey = keyPicker(tenantClass, random);
    this.mix = Object.entries(tenantClass.mix)
      .map(([name, weight]) => ({ name: name as OperationName, weight }))
      .filter(({ weight }) => weight > 0);
    this.totalWeight = this.mix.reduce((sum, { weight }) => sum + weight, 0);
  }

  /** Makes the next call of the mix. Rejects with a `WrongRead` or with the host's error. */
  call(): Promise<void> {
    switch (this.pickOperation()) {
      case 'get':
        return this.get(this.pickKey());
      case 'put':
        return this.put(this.pickKey());
      case 'del':
        return this.del(this.pickKey());
      case 'scan':
        return this.scan(this.pickKey());
      case 'batch':
        return this.putAll(Array.from({ length: this.tenantClass.batchLength }, this.pickKey));
    }
  }

  putAll(indexes: readonly number[]): Promise<void> {
    return this.shard.batch(
      indexes.map((index) => ({ type: 'put', key: keyOf(index), value: this.model.put(index) })),
    );
  }

  async get(index: number): Promise<void> {
    const key = keyOf(index);
    const expected = this.model.get(index);
    checkValue(key, expected, await this.shard.get(key));
    this.checkedReads++;
  }

  private put(index: number): Promise<void> {
    return this.shard.put(keyOf(index), this.model.put(index));
  }

  private del(index: number): Promise<void> {
    this.model.del(index);
    return this.shard.del(keyOf(index));
  }

  private async scan(start: number): Promise<void> {
    const end = start + this.tenantClass.scanLength;
    const expected = this.model.range(start, end);
    const found = await this.shard.iterator({ gte: keyOf(start), lt: keyOf(end) }).all();
    for (let at = 0; at < Math.max(expected.length, found.length); at++) {
      const [expectedKey = 'the end', expectedValue] = expected.at(at) ?? [];
      const [foundKey = 'the end', foundValue] = found.at(at) ?? [];
      if (foundKey !== expectedKey) {
        throw new WrongRead(`a scan from key ${keyOf(start)} gave ${foundKey} in place of ${expectedKey}`);
      }
      checkValue(foundKey, expectedValue, foundValue);
    }
    this.checkedReads++;
  }

  private pickOperation(): OperationName {
    let left = this.random.fraction() * this.totalWeight;
    let at = 0;
    while (at < this.mix.length - 1 && left >= this.mix[at].weight) left -= this.mix[at++].weight;
    return this.mix[at].name;
  }
}
