import { scatter } from '../common/random.js';
import type { ValuePool } from '../common/value-pool.js';
import { KEY_BYTES, type TenantClass } from './workload.js';

/** Keys sort in the order of their indexes. */
export function keyOf(index: number): string {
  return String(index).padStart(KEY_BYTES, '0');
}

/**
 * What a tenant's shard must hold. Calls on one shard take effect in call order, so the model changes
 * when a write is called, and a read must give what the model held when the read was called.
 */
export class ShardModel {
  /** How often each key has been put, negated while it is deleted. Its value follows from that. */
  private readonly versions: Int32Array;
  private readonly tenantClass: TenantClass;
  private readonly pool: ValuePool;
  private readonly salt: number;

  constructor(tenantClass: TenantClass, tenantId: number, pool: ValuePool) {
    this.versions = new Int32Array(tenantClass.keys);
    this.tenantClass = tenantClass;
    this.pool = pool;
    this.salt = scatter(tenantId);
  }

  /** Gives the key's new value. */
  put(index: number): Buffer {
    this.versions[index] = Math.abs(this.versions[index]) + 1;
    return this.currentValue(index);
  }

  del(index: number): void {
    this.versions[index] = -Math.abs(this.versions[index]);
  }

  get(index: number): Buffer | undefined {
    return this.versions[index] > 0 ? this.currentValue(index) : undefined;
  }

  /** The entries from index `start` up to, but without, `end`. */
  range(start: number, end: number): [key: string, value: Buffer][] {
    const entries: [string, Buffer][] = [];
    for (let index = start; index < Math.min(end, this.versions.length); index++) {
      if (this.versions[index] > 0) entries.push([keyOf(index), this.currentValue(index)]);
    }
    return entries;
  }

  private currentValue(index: number): Buffer {
    const { valueSize, maxValueSize } = this.tenantClass;
    // The version is added last, so that a key's next value is never the same cut of the pool.
    const id = scatter(index ^ this.salt) + this.versions[index];
    return this.pool.cut(id, valueSize + (scatter(id) % (maxValueSize - valueSize + 1)));
  }
}
