import { Flag, Op, type TransactionSpec } from '../transport/protocol.js';
import { encodeFamilies, OutgoingScope } from '../transport/scope.js';
import type { ShardEntry } from './shard-entry.js';
import type { WorkerLink } from './worker-link.js';

const NO_FAMILIES = encodeFamilies([]);

/** The caller's side of one transaction, whose writes and locks are on its shard's worker. */
export class TransactionLink {
  /** One of its writes has asked for it. */
  needsSync = false;
  /** Of its writes, as far as the user can have heard. */
  private failures = 0;
  /** A write was refused on this thread, and the user's code has not had its turn since. */
  private unheard: unknown = undefined;
  private readonly stay: number;

  /** The state is as of the calls made so far, answered or not. */
  constructor(
    private readonly shard: ShardEntry,
    private readonly link: WorkerLink,
    readonly id: number,
    public state: 'active' | 'prepared' | 'ended',
  ) {
    this.stay = shard.stay;
  }

  checkActive(): void {
    this.checkOpen();
    if (this.state === 'prepared')
      throw this.shard.error(
        'INVALID_ARGUMENT',
        'the transaction is prepared, and can only be committed or rolled back',
      );
  }

  connect(): WorkerLink {
    if (!this.link.isEnded) return this.link;
    const fate =
      this.state === 'active'
        ? 'Nothing of it was applied'
        : 'If it was prepared, preparedTransactions() gives it again';
    throw this.shard.error('WORKER_LOST', `the transaction was lost with its worker. ${fate}`);
  }

  counted(write: Promise<undefined>): Promise<undefined> {
    return write.catch((error) => {
      this.failures++;
      throw error;
    });
  }

  refused(error: unknown): void {
    if (this.state !== 'active' || this.unheard !== undefined) return;
    this.unheard = error;
    queueMicrotask(() => {
      this.unheard = undefined;
    });
  }

  async begin(spec: TransactionSpec): Promise<void> {
    await this.send(Op.begin, 0, JSON.stringify(spec));
  }

  async prepare(): Promise<void> {
    this.checkActive();
    if (this.unheard !== undefined) throw this.unheard;
    await this.change(Op.prepare, 0, 'prepared', 'active');
  }

  /** One that is not prepared ends even if this fails. */
  async commit(sync: boolean): Promise<void> {
    this.checkOpen();
    if (this.unheard !== undefined) {
      this.release();
      throw this.unheard;
    }
    await this.change(
      Op.commit,
      sync || this.needsSync ? Flag.sync : 0,
      'ended',
      this.state === 'prepared' ? 'prepared' : 'ended',
    );
  }

  async rollback(): Promise<void> {
    if (this.state !== 'prepared') return this.release();
    this.checkOpen();
    await this.change(Op.rollback, Flag.wasPrepared, 'ended', 'prepared');
  }

  /** Gives up a transaction that is not prepared. It takes effect in call order, so there is nothing to wait for. */
  release(): void {
    const { shard } = this;
    if (this.state !== 'active') return;
    this.state = 'ended';
    if (!this.link.isEnded && !shard.gate.isClosed && shard.state === 'live' && shard.stay === this.stay)
      this.send(Op.rollback, 0, '').catch(() => undefined);
  }

  private checkOpen(): void {
    const { shard } = this;
    shard.gate.check(shard.name);
    shard.checkPresent(this.stay);
    if (this.state === 'ended') throw shard.error('CLOSED', 'the transaction has ended');
  }

  private async change(
    op: number,
    flags: number,
    next: this['state'],
    onFailure: this['state'],
  ): Promise<void> {
    const sent = this.send(op, flags, '');
    this.state = next;
    try {
      await sent;
    } catch (error) {
      if (this.state === next) this.state = onFailure;
      throw error;
    }
  }

  private send(op: number, flags: number, body: string): Promise<unknown> {
    const link = this.connect();
    const scope = new OutgoingScope(this.id, undefined, NO_FAMILIES);
    const at = link.begin(
      op,
      flags | Flag.scoped,
      this.shard.owner,
      this.failures,
      scope.length + Buffer.byteLength(body),
    );
    const bodyAt = scope.write(link.region, at);
    if (body !== '') link.region.bytes.write(body, bodyAt);
    return this.shard.send(link, 0);
  }
}
