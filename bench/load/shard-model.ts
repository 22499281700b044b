import { scatter } from '../common/random.js';
import type { ValuePool } from '../common/value-pool.js';
import { byWeight } from '../common/weighted.js';
import type { TenantClass, WeightedRange } from './tenant-class.js';

/** How often a key has been put, negated while it is deleted. Its value follows from that. */
export type Version = number;

/**
 * What a tenant's shard must hold. Calls on one shard take effect in call order, so the model changes
 * when a write is called, and a read must give what the model held when the read was called.
 */
export class ShardModel {
  private versions: Int32Array;
  /** Keys whose last write may yet be refused, with the version that they will turn out to have. */
  private readonly unsettled = new Map<number, Promise<Version>>();
  private readonly pickSizes: (fraction: number) => WeightedRange;
  private readonly pool: ValuePool;
  private readonly salt: number;

  constructor(tenantClass: TenantClass, tenantId: number, pool: ValuePool) {
    this.versions = new Int32Array(tenantClass.keys);
    this.pickSizes = byWeight(tenantClass.valueSizes);
    this.pool = pool;
    this.salt = scatter(tenantId);
  }

  /** What a read that is called now must find. */
  expected(index: number): Version | Promise<Version> {
    return (this.unsettled.size > 0 && this.unsettled.get(index)) || (this.versions[index] ?? 0);
  }

  /** Gives the key's new value. */
  put(index: number): Buffer {
    if (index >= this.versions.length) this.grow(index);
    this.versions[index] = Math.abs(this.versions[index]) + 1;
    return this.cut(index, this.versions[index]);
  }

  del(index: number): void {
    this.versions[index] = -Math.abs(this.versions[index]);
  }

  /** Calls `write`, which changes these keys here and in the shard. If that rejects, the change is taken back. */
  tentatively(indexes: readonly number[], write: () => Promise<void>): Promise<void> {
    const before = new Map(indexes.map((index) => [index, this.expected(index)]));
    const written = write();
    for (const [index, earlier] of before) {
      const later = this.versions[index];
      const outcome: Promise<Version> = written
        .then(
          () => later,
          () => earlier,
        )
        .then((version) => {
          if (this.unsettled.get(index) !== outcome) return version;
          this.unsettled.delete(index);
          this.versions[index] = version;
          return version;
        });
      this.unsettled.set(index, outcome);
    }
    return written;
  }

  valueAt(index: number, version: Version): Buffer | undefined {
    return version > 0 ? this.cut(index, version) : undefined;
  }

  private cut(index: number, version: Version): Buffer {
    // The version is added last, so that a key's next value is never the same cut of the pool.
    const id = scatter(index ^ this.salt) + version;
    const draw = scatter(id);
    const { min, max } = this.pickSizes(scatter(draw) / 2 ** 32);
    return this.pool.cut(id, min + (draw % (max - min + 1)));
  }

  private grow(index: number): void {
    const versions = new Int32Array(Math.ceil(1.5 * (index + 1)));
    versions.set(this.versions);
    this.versions = versions;
  }
}
