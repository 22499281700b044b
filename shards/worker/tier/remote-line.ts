import { MessageChannel } from 'node:worker_threads';
import { ShardhostError } from '../../../src/errors.js';
import type { Clock } from '../../../src/io/clock.js';
import type { CallerApi, TableServices } from '../../transport/protocol.js';
import { Rpc } from '../../transport/rpc.js';
import { RangeFetcher } from './range-fetcher.js';

/** A call waits so long for deletions, which go on after it. */
const TIDY_MS = 2000;

/** A worker's end of the remote thread. It connects on demand, and again after that thread has died. */
export class RemoteLine {
  readonly ranges: RangeFetcher;
  private rpc: Rpc<TableServices> | undefined = undefined;
  private lastId = 0;

  constructor(
    private readonly clock: Clock,
    private readonly caller: Rpc<CallerApi>,
  ) {
    this.ranges = new RangeFetcher(clock, (key, start, end, signal) =>
      this.abortable(signal, (thread, id) => thread.call('read', id, key, start, end)),
    );
  }

  get thread(): Rpc<TableServices> {
    this.rpc ??= this.connect();
    return this.rpc;
  }

  /** It settles only once the remote thread has let go of the work. */
  async abortable<T>(
    signal: AbortSignal | undefined,
    call: (thread: Rpc<TableServices>, id: number) => Promise<T>,
  ): Promise<T> {
    const { thread } = this;
    const id = ++this.lastId;
    const abort = (): void => thread.notify('abort', id);
    signal?.addEventListener('abort', abort);
    try {
      return await call(thread, id);
    } finally {
      signal?.removeEventListener('abort', abort);
    }
  }

  /** Has the objects of obsolete side files deleted. It never rejects. */
  reap(stray?: string): Promise<void> {
    return this.thread.call('reap', stray).catch(() => undefined);
  }

  tidied(): Promise<void> {
    return new Promise((resolve) => {
      const cancel = this.clock.after(TIDY_MS, resolve);
      void this.reap().then(() => {
        cancel();
        resolve();
      });
    });
  }

  private connect(): Rpc<TableServices> {
    const { port1, port2 } = new MessageChannel();
    const rpc = new Rpc<TableServices>(port1, {});
    const end = (error: Error): void => {
      if (this.rpc === rpc) this.rpc = undefined;
      rpc.fail(error);
    };
    port1.once('close', () =>
      end(new ShardhostError('WORKER_LOST', 'the remote thread was lost. Repeat the call')),
    );
    this.caller.callWith([port2], 'connectTables', port2).catch(end);
    return rpc;
  }
}
