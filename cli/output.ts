import type { Writable } from 'node:stream';

/** Resolves once the text has been taken. */
export type Sink = (text: string) => Promise<void>;

const BUFFER_CHARACTERS = 64 * 1024;

/** Once `signal` is aborted it no longer waits for the reader, who may have stopped reading. */
export function streamSink(stream: Writable, signal: AbortSignal): Sink {
  return (text) =>
    new Promise((resolve, reject) => {
      const giveUp = (): void => resolve();
      signal.addEventListener('abort', giveUp);
      stream.write(text, (error) => {
        signal.removeEventListener('abort', giveUp);
        if (error) reject(error);
        else resolve();
      });
      if (signal.aborted) giveUp();
    });
}

/** Gathers small pieces into large writes, and goes no faster than the sink. */
export class Output {
  private buffered = '';
  /** Whether anything was written. */
  isUsed = false;

  constructor(private readonly sink: Sink) {}

  /** The last of it may stay behind until `flush`. */
  async add(pieces: Iterable<string>): Promise<void> {
    this.isUsed = true;
    for (const piece of pieces) {
      this.buffered += piece;
      if (this.buffered.length >= BUFFER_CHARACTERS) await this.flush();
    }
  }

  async flush(): Promise<void> {
    const text = this.buffered;
    this.buffered = '';
    if (text !== '') await this.sink(text);
  }

  async line(text: string): Promise<void> {
    await this.add([text, '\n']);
    await this.flush();
  }
}
