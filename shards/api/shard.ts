import type { FamilyOptionsInput } from '../../config/shard-schema.js';
import type { HostCore } from '../caller/host-core.js';
import { TransactionLink } from '../caller/transaction-link.js';
import { type FamilyCall, Op, type PreparedSummary } from '../transport/protocol.js';
import { KeyspaceHandle } from './keyspace.js';
import type { Place } from './place.js';
import { takeSnapshot } from './snapshot.js';
import { beginTransaction, runTransaction, TransactionHandle } from './transaction.js';
import type { Encodings, Family, Shard, Snapshot, Transaction, TransactionOptions } from './types.js';

class FamilyHandle<Key, Value> extends KeyspaceHandle<Key, Value> implements Family<Key, Value> {
  readonly name: string;
  readonly #place: Place;

  constructor(place: Place, name: string) {
    super(place);
    this.name = name;
    this.#place = place;
  }

  async trimHistory(timestamp: bigint): Promise<void> {
    const place = this.#place;
    place.accept();
    const call: FamilyCall = { kind: 'trim', name: place.family, time: String(place.checkedTime(timestamp)) };
    await place.entry.tell(Op.changeFamilies, call);
  }

  async flush(): Promise<void> {
    this.#place.accept();
    await this.#place.entry.ask(Op.flush);
  }

  async compact(): Promise<void> {
    this.#place.accept();
    await this.#place.entry.ask(Op.compact);
  }

  waitForRoom(): Promise<void> {
    return this.#place.entry.load.room();
  }
}

export class ShardHandle<Key, Value> extends FamilyHandle<Key, Value> implements Shard<Key, Value> {
  readonly path: string;
  readonly #place: Place;
  readonly #core: HostCore;

  constructor(place: Place, core: HostCore) {
    super(place, place.entry.name);
    this.path = place.entry.spec.path;
    this.#place = place;
    this.#core = core;
  }

  async snapshot(): Promise<Snapshot> {
    return takeSnapshot([this.#place.entry], true, this.#place.abandoned);
  }

  async checkpoint(dir: string | URL): Promise<void> {
    this.#place.accept();
    await this.#core.checkpoint(this.#place.entry, dir);
  }

  family<FamilyKey = Key, FamilyValue = Value>(
    name: string,
    encodings?: Encodings,
  ): Family<FamilyKey, FamilyValue> {
    return new FamilyHandle(this.#place.inFamily(name, encodings), name);
  }

  async createFamily(name: string, options?: FamilyOptionsInput): Promise<void> {
    this.#place.accept();
    await this.#core.createFamily(this.#place.entry, this.#place.checkedFamily(name), options);
  }

  async dropFamily(name: string): Promise<void> {
    this.#place.accept();
    await this.#core.dropFamily(this.#place.entry, this.#place.checkedFamily(name));
  }

  async listFamilies(): Promise<string[]> {
    this.#place.accept();
    return this.#place.entry.askForJson<string[]>(Op.listFamilies);
  }

  transaction<Result>(
    work: (transaction: Transaction<Key, Value>) => Result | Promise<Result>,
    options?: TransactionOptions,
  ): Promise<Result> {
    return runTransaction(this.#place, work, options);
  }

  beginTransaction(options?: TransactionOptions): Promise<Transaction<Key, Value>> {
    return beginTransaction(this.#place, options);
  }

  async preparedTransactions(): Promise<Transaction<Key, Value>[]> {
    const place = this.#place;
    place.accept();
    const link = place.connect();
    const prepared = await place.entry.askForJson<PreparedSummary[]>(Op.listPrepared);
    return prepared.map(
      ({ id, name }) =>
        new TransactionHandle(
          place.inTransaction(new TransactionLink(place.entry, link, id, 'prepared')),
          name,
        ),
    );
  }
}
