import type { Owner } from '../../resource/ledger.js';
import { type ErrorData, ShardhostError } from '../../src/errors.js';
import { Op, type ShardSpec } from '../transport/protocol.js';
import type { CallGate } from './call-gate.js';
import { CallLoad, MAX_BYTES, MAX_CALLS } from './call-load.js';
import type { CallOwner, Decode } from './pending-calls.js';
import type { Threads } from './threads.js';
import type { WorkerLink } from './worker-link.js';

/** The caller's side of one shard, which all of its handles share. */
export class ShardEntry implements CallOwner {
  readonly name: string;
  readonly load = new CallLoad();
  /** `creating` and `dropping` can both end either way. One that is `away` is on no worker, and has a `fence`. */
  state: 'creating' | 'live' | 'dropping' | 'dropped' | 'away' = 'live';
  /** Why it takes no calls from its users, though the host may still work on it. */
  fence: ErrorData | undefined = undefined;
  /** Counts the times that it has left its worker. Holds and transactions last for one stay. */
  stay = 0;
  iterators = 0;
  snapshots = 0;
  private link: WorkerLink | undefined = undefined;
  private seat: number | undefined = undefined;
  private lastHold = 0;
  private lastTransaction = 0;

  constructor(
    readonly owner: Owner,
    public spec: ShardSpec,
    readonly gate: CallGate,
    private readonly threads: Threads,
  ) {
    this.name = spec.name;
  }

  /** The link to the worker that serves the shard, if one does. */
  get currentLink(): WorkerLink | undefined {
    return this.link?.isEnded === false ? this.link : undefined;
  }

  error(code: ShardhostError['code'], what: string, cause?: unknown): ShardhostError {
    return new ShardhostError(
      code,
      `shard ${JSON.stringify(this.name)}: ${what}`,
      cause === undefined ? undefined : { cause },
    );
  }

  /** Throws unless the shard takes a new call. */
  accept(): void {
    this.gate.check(this.name);
    if (this.state !== 'live' || this.fence !== undefined) this.checkPresent(this.stay);
    if (!this.load.isFull) return;
    const limit = `${MAX_CALLS} calls or ${MAX_BYTES / 2 ** 20} MiB`;
    throw this.error(
      'OVERLOADED',
      `it has ${limit} waiting. Await calls, or waitForRoom(), before making more`,
    );
  }

  checkUnfenced(): void {
    if (this.fence !== undefined) throw this.error(this.fence.code, this.fence.message);
  }

  /** Throws unless what began during `stay` can go on. */
  checkPresent(stay: number): void {
    this.checkUnfenced();
    if (this.state !== 'live') throw this.error('SHARD_NOT_FOUND', 'it has been dropped');
    if (stay !== this.stay) throw this.error('CLOSED', 'it has been moved or restored since this began');
  }

  /** Its worker has forgotten it. */
  disconnect(): void {
    const link = this.currentLink;
    if (link !== undefined) link.shards--;
    this.link = undefined;
    this.seat = undefined;
    this.stay++;
  }

  /** Gives the shard to a worker if none has it. */
  connect(): WorkerLink {
    if (this.link !== undefined && !this.link.isEnded) return this.link;
    if (this.threads.failure !== undefined) throw this.threads.failure;
    // After a loss it stays in the same seat, whose next worker waits until the last one's charges are back.
    this.seat ??= this.threads.emptiestSeat();
    const link = this.threads.linkOf(this.seat);
    link.shards++;
    this.link = link;
    // If the worker is lost, the calls behind this one say so.
    this.configure().catch(() => undefined);
    return link;
  }

  /** Follows `link.begin` and the writing of the body. */
  send<T>(link: WorkerLink, bytes: number, decode?: Decode<T>): Promise<T | undefined> {
    this.load.add(bytes);
    this.gate.enter();
    return link.send(this, bytes, decode);
  }

  answered(bytes: number): void {
    this.load.remove(bytes);
    this.gate.leave();
  }

  /** A request with no body. */
  ask(op: number, argument = 0): Promise<undefined> {
    const link = this.connect();
    link.begin(op, 0, this.owner, argument, 0);
    return this.send<undefined>(link, 0);
  }

  /** A request with no body, whose answer is JSON. */
  askForJson<T>(op: number): Promise<T> {
    const link = this.connect();
    link.begin(op, 0, this.owner, 0, 0);
    return this.send<T>(link, 0, ({ bytes }, start, length) =>
      JSON.parse(bytes.toString('utf8', start, start + length)),
    ) as Promise<T>;
  }

  /** Sends the current `spec` to the shard's worker. */
  configure(): Promise<undefined> {
    return this.tell(Op.configure, this.spec);
  }

  /** A request whose body is JSON. */
  tell(op: number, body: unknown): Promise<undefined> {
    const link = this.connect();
    const text = JSON.stringify(body);
    const at = link.begin(op, 0, this.owner, 0, Buffer.byteLength(text));
    link.region.bytes.write(text, at);
    return this.send<undefined>(link, 0);
  }

  /** Always above 0. The worker gives negative ids to those that it finds in the log. */
  newTransactionId(): number {
    this.lastTransaction = (this.lastTransaction % 0x7fff_ffff) + 1;
    return this.lastTransaction;
  }

  /** Never 0, which stands for no hold. */
  newHoldId(): number {
    this.lastHold = (this.lastHold + 1) | 0 || 1;
    return this.lastHold;
  }
}
