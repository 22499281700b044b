import { type ErrorData, fromErrorData, toErrorData } from '../../src/errors.js';

/** A `Worker` or a `MessagePort`. */
export interface Port {
  postMessage(message: unknown, transfer?: readonly never[]): void;
  on(event: 'message', listener: (message: Message) => void): unknown;
}

type Message =
  | {
      readonly kind: 'call';
      readonly id: number | undefined;
      readonly method: string;
      readonly args: unknown[];
    }
  | { readonly kind: 'result'; readonly id: number; readonly value: unknown }
  | { readonly kind: 'failure'; readonly id: number; readonly error: ErrorData };

type Arguments<Method> = Method extends (...args: infer Args) => unknown ? Args : never;
type Result<Method> = Method extends (...args: never[]) => infer Value ? Awaited<Value> : never;

/** Calls between threads for everything off the data path. Both ends can call, and errors keep their code. */
export class Rpc<Remote> {
  private readonly pending = new Map<number, { resolve(value: never): void; reject(error: unknown): void }>();
  private nextId = 0;
  private failure: Error | undefined = undefined;

  constructor(
    private readonly port: Port,
    private readonly local: object,
  ) {
    port.on('message', (message) => this.receive(message));
  }

  call<Name extends keyof Remote & string>(
    method: Name,
    ...args: Arguments<Remote[Name]>
  ): Promise<Result<Remote[Name]>> {
    return this.callWith([], method, ...args);
  }

  /** Like `call`, for arguments that hold ports. */
  callWith<Name extends keyof Remote & string>(
    transfer: readonly unknown[],
    method: Name,
    ...args: Arguments<Remote[Name]>
  ): Promise<Result<Remote[Name]>> {
    return new Promise((resolve, reject) => {
      if (this.failure !== undefined) throw this.failure;
      const id = this.nextId++;
      this.port.postMessage({ kind: 'call', id, method, args } satisfies Message, transfer as never[]);
      this.pending.set(id, { resolve, reject });
    });
  }

  /** A call with no answer. If it throws, that is a bug, and the other thread dies of it. */
  notify<Name extends keyof Remote & string>(method: Name, ...args: Arguments<Remote[Name]>): void {
    this.port.postMessage({ kind: 'call', id: undefined, method, args } satisfies Message);
  }

  /** Rejects every call, pending or to come, and ignores what the other end still has under way. */
  fail(error: Error): void {
    this.failure = error;
    for (const { reject } of this.pending.values()) reject(error);
    this.pending.clear();
  }

  private receive(message: Message): void {
    if (this.failure !== undefined) return;
    if (message.kind === 'call') {
      const { id, method, args } = message;
      const invoke = (): unknown =>
        (this.local as Record<string, (...args: unknown[]) => unknown>)[method](...args);
      if (id === undefined) invoke();
      else void this.answer(id, invoke);
      return;
    }
    const call = this.pending.get(message.id);
    this.pending.delete(message.id);
    if (message.kind === 'result') call?.resolve(message.value as never);
    else call?.reject(fromErrorData(message.error));
  }

  private async answer(id: number, invoke: () => unknown): Promise<void> {
    try {
      this.port.postMessage({ kind: 'result', id, value: await invoke() } satisfies Message);
    } catch (error) {
      this.port.postMessage({ kind: 'failure', id, error: toErrorData(error) } satisfies Message);
    }
  }
}
