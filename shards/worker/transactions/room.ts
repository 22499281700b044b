import { formatBytes } from '../../../config/format-units.js';
import { MAX_BATCH_BYTES } from '../../../src/entry.js';
import { ShardhostError } from '../../../src/errors.js';
import type { Transaction } from './transaction.js';

const MIB = 1024 * 1024;
/** For the keys that one transaction locks or watches: about 700,000 short ones. */
const MAX_OWN_HEAP_BYTES = 128 * MIB;
/** A transaction may grow while the others of its shard, and of its worker, hold less than these. */
const MAX_SHARD_BYTES = 64 * MIB;
const MAX_WORKER_BYTES = 256 * MIB;
/** A small one may in any case, so that a large one does not stop all the rest. */
const SMALL_BYTES = 64 * 1024;
const MAX_SMALL_PER_SHARD = 256;
/** Half of a worker's heap, which nothing may pass. */
const MAX_WORKER_HEAP_BYTES = 512 * MIB;

/** What some transactions hold. */
export class TransactionLoad {
  bytes = 0;
  heapBytes = 0;
}

/** Bounds the memory of one shard's transactions, which no flush could give back. */
export class TransactionRoom {
  private readonly shard = new TransactionLoad();
  /** As of each one's last call. */
  private readonly charges = new Map<Transaction, TransactionLoad>();

  constructor(private readonly worker: TransactionLoad) {}

  get bytes(): number {
    return this.shard.bytes;
  }

  /** Throws unless the transaction may take so much more, for its writes and on the heap. */
  check(transaction: Transaction, batchBytes: number, heapBytes: number): void {
    if (
      transaction.writes.entries.length + batchBytes > MAX_BATCH_BYTES ||
      transaction.heapBytes + heapBytes > MAX_OWN_HEAP_BYTES
    ) {
      const limits = `${formatBytes(MAX_BATCH_BYTES)} of writes, and ${formatBytes(MAX_OWN_HEAP_BYTES)} for the keys that it tracks`;
      throw new ShardhostError('TOO_LARGE', `a transaction may hold ${limits}. Commit in parts`);
    }
    const own = this.charges.get(transaction)?.bytes ?? 0;
    const isSmall =
      transaction.bytes + batchBytes + heapBytes <= SMALL_BYTES && this.charges.size <= MAX_SMALL_PER_SHARD;
    if (!isSmall && this.shard.bytes - own > MAX_SHARD_BYTES)
      throw overloaded('its other open transactions', MAX_SHARD_BYTES);
    const isWorkerFull =
      this.worker.heapBytes + heapBytes > MAX_WORKER_HEAP_BYTES ||
      (!isSmall && this.worker.bytes - own > MAX_WORKER_BYTES);
    if (isWorkerFull) throw overloaded('the other open transactions on its worker', MAX_WORKER_BYTES);
  }

  charge(transaction: Transaction): void {
    this.release(transaction);
    const { bytes, heapBytes } = transaction;
    this.charges.set(transaction, { bytes, heapBytes });
    this.add(bytes, heapBytes);
  }

  release(transaction: Transaction): void {
    const charge = this.charges.get(transaction);
    if (charge !== undefined) this.add(-charge.bytes, -charge.heapBytes);
    this.charges.delete(transaction);
  }

  private add(bytes: number, heapBytes: number): void {
    for (const load of [this.shard, this.worker]) {
      load.bytes += bytes;
      load.heapBytes += heapBytes;
    }
  }
}

function overloaded(who: string, bytes: number): ShardhostError {
  return new ShardhostError(
    'OVERLOADED',
    `${who} hold over ${formatBytes(bytes)}. Try again once they have ended`,
  );
}
