import { messageOf, ShardhostError } from '../../../src/errors.js';
import type { StoreCall } from './object-store.js';

const CLOSING_GRACE_MS = 2000;

/** Settles as `work` does, or rejects as soon as `signal` aborts. The work is not waited for then. */
export function untilAborted<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason);
    if (signal.aborted) abort();
    else signal.addEventListener('abort', abort, { once: true });
    work.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort));
  });
}

/** The callers' signals that are in use, each with one listener however many calls share it. */
interface Followers {
  readonly controllers: Set<AbortController>;
  readonly abort: () => void;
}

/**
 * The calls under way on one store. Each gets a signal that joins its caller's with the store's closing,
 * and ends at once when that aborts, even if its work is stuck. Its errors name the URL and the key.
 */
export class StoreCalls {
  private readonly running = new Set<AbortController>();
  private readonly followers = new Map<AbortSignal, Followers>();
  private readonly unfinished = new Set<Promise<unknown>>();
  private isClosed = false;

  constructor(private readonly url: string) {}

  async run<T>(
    key: string,
    call: StoreCall | undefined,
    work: (signal: AbortSignal) => Promise<T>,
  ): Promise<T> {
    using scope = this.enter(call?.signal);
    return await this.step(key, work(scope.signal), scope.signal);
  }

  async *stream<T>(
    key: string,
    call: StoreCall | undefined,
    work: (signal: AbortSignal) => AsyncGenerator<T, void>,
  ): AsyncGenerator<T, void> {
    using scope = this.enter(call?.signal);
    const { signal } = scope;
    const items = work(signal);
    // On an abort, what the work holds is freed even if the caller never asks for more.
    const finish = (): Promise<unknown> => this.track(items.return()).catch(() => {});
    signal.addEventListener('abort', finish, { once: true });
    try {
      for (;;) {
        signal.throwIfAborted();
        const next = await this.step(key, items.next(), signal);
        if (next.done) return;
        yield next.value;
      }
    } finally {
      signal.removeEventListener('abort', finish);
      if (!signal.aborted) await finish();
    }
  }

  /** Ends every call, and gives their work a moment to tidy up. */
  async close(): Promise<void> {
    this.isClosed = true;
    for (const controller of this.running) controller.abort(this.closedError());
    let timer: NodeJS.Timeout | undefined;
    await Promise.race([
      Promise.allSettled(this.unfinished),
      new Promise((resolve) => {
        timer = setTimeout(resolve, CLOSING_GRACE_MS);
      }),
    ]);
    clearTimeout(timer);
  }

  private closedError(): ShardhostError {
    return new ShardhostError('CLOSED', `The store at ${this.url} is closed`);
  }

  private track<T>(work: Promise<T>): Promise<T> {
    const forget = (): boolean => this.unfinished.delete(work);
    this.unfinished.add(work);
    work.then(forget, forget);
    return work;
  }

  private async step<T>(key: string, work: Promise<T>, signal: AbortSignal): Promise<T> {
    try {
      return await untilAborted(this.track(work), signal);
    } catch (error) {
      signal.throwIfAborted();
      // A full remote is not NO_SPACE, which speaks of the host's own disk.
      const code = error instanceof ShardhostError ? error.code : 'IO_ERROR';
      throw new ShardhostError(code, `${this.url}/${key}: ${messageOf(error)}`, { cause: error });
    }
  }

  private enter(outer: AbortSignal | undefined): Disposable & { readonly signal: AbortSignal } {
    if (this.isClosed) throw this.closedError();
    outer?.throwIfAborted();
    const controller = new AbortController();
    this.running.add(controller);
    const unfollow = outer && this.follow(outer, controller);
    return {
      signal: controller.signal,
      [Symbol.dispose]: () => {
        this.running.delete(controller);
        unfollow?.();
      },
    };
  }

  // `AbortSignal.any` would do, but on Node 20 a long-lived signal keeps a trace of each one made from it.
  private follow(outer: AbortSignal, controller: AbortController): () => void {
    let followers = this.followers.get(outer);
    if (followers === undefined) {
      const controllers = new Set<AbortController>();
      const abort = (): void => {
        for (const each of controllers) each.abort(outer.reason);
      };
      followers = { controllers, abort };
      this.followers.set(outer, followers);
      outer.addEventListener('abort', abort);
    }
    const { controllers, abort } = followers;
    controllers.add(controller);
    return () => {
      controllers.delete(controller);
      if (controllers.size > 0) return;
      this.followers.delete(outer);
      outer.removeEventListener('abort', abort);
    };
  }
}
