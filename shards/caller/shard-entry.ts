import type { Owner } from '../../resource/ledger.js';
import { type ErrorData, ShardhostError } from '../../src/errors.js';
import { type Encoded, writeEncoded } from '../api/encodings.js';
import { Op, type ShardSpec } from '../transport/protocol.js';
import type { CallGate } from './call-gate.js';
import { CallLoad, MAX_BYTES, MAX_CALLS } from './call-load.js';
import { MAX_DIRECT_KEY_BYTES, NOT_HERE } from './direct-reads.js';
import type { CallOwner, Decode } from './pending-calls.js';
import type { Threads } from './threads.js';
import type { WorkerLink } from './worker-link.js';

/** What an unanswered call keeps from direct reads, if not the one key that `DirectReads.claim` stands for. */
const NO_KEYS = -1;
const ALL_KEYS = -2;
/** After so many direct reads in a row have failed, only one get in so many tries. */
const PATIENCE = 16;
/** One get in so many goes to the worker anyway, which would otherwise take the shard for idle and close it. */
const DIRECT_READS_PER_VISIT = 128;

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
  private callsOnAllKeys = 0;
  private getsSinceDirect = 0;
  private directReadsInRow = 0;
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
    // A worker that died may have left it open.
    this.threads.direct.windows.shut(this.owner);
    this.link = link;
    // If the worker is lost, the calls behind this one say so.
    this.configure().catch(() => undefined);
    return link;
  }

  /** Follows `link.begin` and the writing of the body. */
  send<T>(link: WorkerLink, bytes: number, decode?: Decode<T>): Promise<T | undefined> {
    this.callsOnAllKeys++;
    return this.sendClaiming(link, bytes, ALL_KEYS, decode);
  }

  /** Likewise, for a call that changes nothing. */
  sendRead<T>(link: WorkerLink, bytes: number, decode: Decode<T>): Promise<T | undefined> {
    return this.sendClaiming(link, bytes, NO_KEYS, decode);
  }

  /** Likewise, for a write of one key of the default family, which lies at `keyStart` in the link's region. */
  sendWrite(link: WorkerLink, bytes: number, keyStart: number, keyLength: number): Promise<undefined> {
    const { direct } = this.threads;
    if (!direct.isAttached) return this.send<undefined>(link, bytes);
    return this.sendClaiming<undefined>(
      link,
      bytes,
      direct.claim(this.owner, link.region, keyStart, keyLength),
      undefined,
    );
  }

  answered(bytes: number, claim: number): void {
    if (claim === ALL_KEYS) this.callsOnAllKeys--;
    else if (claim !== NO_KEYS) this.threads.direct.release(claim);
    this.load.remove(bytes);
    this.gate.leave();
  }

  /** For a get of the default family's latest state. See `DirectReads`. */
  readDirectly<T>(key: Encoded, keyLength: number, decode: Decode<T>): T | undefined | typeof NOT_HERE {
    const { direct } = this.threads;
    if (
      !direct.isReady() ||
      this.callsOnAllKeys > 0 ||
      this.currentLink === undefined ||
      keyLength > MAX_DIRECT_KEY_BYTES
    )
      return NOT_HERE;
    if (this.directReadsInRow === DIRECT_READS_PER_VISIT) return NOT_HERE;
    if (++this.getsSinceDirect > PATIENCE) {
      if (this.getsSinceDirect < 2 * PATIENCE) return NOT_HERE;
      this.getsSinceDirect = PATIENCE;
    }
    writeEncoded(direct.keyRegion, 0, key, keyLength);
    const found = direct.get(this.owner, keyLength, decode);
    if (found === NOT_HERE) return found;
    this.getsSinceDirect = 0;
    this.directReadsInRow++;
    return found;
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

  private sendClaiming<T>(
    link: WorkerLink,
    bytes: number,
    claim: number,
    decode: Decode<T> | undefined,
  ): Promise<T | undefined> {
    this.directReadsInRow = 0;
    this.load.add(bytes);
    this.gate.enter();
    return link.send(this, bytes, claim, decode);
  }
}
