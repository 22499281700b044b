import type { Ledger, Owner } from '../../../resource/ledger.js';
import { messageOf, ShardhostError, toShardhostError } from '../../../src/errors.js';
import type { TransferOptions, TransferProgress } from '../../api/remote-types.js';
import type { CallGate } from '../../caller/call-gate.js';
import type { Registry } from '../../caller/registry.js';
import type { Threads } from '../../caller/threads.js';
import type { Logger } from '../../transport/protocol.js';
import type { Rpc } from '../../transport/rpc.js';
import { Turns } from '../store/turns.js';
import type { Errand, RemoteClient, RemoteServer } from '../thread/remote-server.js';

/** So many shards of a group, or of no group, are copied at a time. That bounds checkpoints and buffers. */
const TRANSFERS_PER_POOL = 2;

export interface HostParts {
  readonly registry: Registry;
  readonly threads: Threads;
  readonly ledger: Ledger;
  readonly gate: CallGate;
  readonly logger: Logger;
}

/** One call of the user's. */
export class Task {
  constructor(
    readonly errand: Errand,
    readonly options: TransferOptions,
  ) {}

  /** For a step that an abort may prevent and end. */
  get abortable(): Errand {
    if (this.options.signal?.aborted) throw new ShardhostError('CLOSED', 'the call was aborted');
    return this.errand;
  }

  /** For a step that must be seen through. */
  get final(): Errand {
    return { id: 0, name: this.errand.name };
  }
}

/** The caller's end of the remote thread, which starts on demand, and again after it has died. */
export class RemoteLink implements RemoteClient {
  private rpc: Rpc<RemoteServer> | undefined = undefined;
  private readonly tasks = new Map<number, Task>();
  private readonly turns = new Map<Owner, Turns>();
  private lastErrand = 0;

  constructor(
    readonly host: HostParts,
    readonly url: string,
  ) {}

  get thread(): Rpc<RemoteServer> {
    this.rpc ??= this.host.threads.startRemote<RemoteServer>(this.url, this, () => {
      this.rpc = undefined;
    });
    return this.rpc;
  }

  /** Runs one call on the shard that the remote knows as `name`, and names that shard in its errors. */
  async run<T>(name: string, options: TransferOptions, work: (task: Task) => Promise<T>): Promise<T> {
    const id = ++this.lastErrand;
    const task = new Task({ id, name }, options);
    const abort = (): void => this.rpc?.notify('abort', id);
    options.signal?.addEventListener('abort', abort);
    this.tasks.set(id, task);
    try {
      return await work(task);
    } catch (error) {
      throw toShardhostError(
        error,
        messageOf(error).startsWith('shard "') ? undefined : `shard ${JSON.stringify(name)}`,
      );
    } finally {
      this.tasks.delete(id);
      options.signal?.removeEventListener('abort', abort);
    }
  }

  /** Resolves to the function that ends the turn. */
  takeTurn(task: Task, pool: Owner): Promise<() => void> {
    const turns = this.turns.get(pool) ?? new Turns(TRANSFERS_PER_POOL);
    this.turns.set(pool, turns);
    return turns.take(task.options.signal).catch(() => {
      throw new ShardhostError('CLOSED', 'the call was aborted');
    });
  }

  /** A failure leaves only litter, which a later host or call finds. */
  async tidy(name: string, step: () => Promise<unknown>): Promise<void> {
    try {
      await step();
    } catch (error) {
      this.host.logger.log('warn', `cannot tidy up after a transfer: ${messageOf(error)}`, name);
    }
  }

  progress(errand: number, progress: TransferProgress): void {
    const task = this.tasks.get(errand);
    try {
      task?.options.onProgress?.(progress);
    } catch (error) {
      this.host.logger.log('warn', `onProgress threw: ${messageOf(error)}`, task?.errand.name);
    }
  }

  warn(message: string): void {
    this.host.logger.log('warn', message);
  }

  /** No call is under way. The thread ends with the host's others. */
  async close(): Promise<void> {
    await this.rpc?.call('close').catch(() => undefined);
  }
}
