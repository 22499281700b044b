import type { Readable, Writable } from 'node:stream';

export type TerminalStream = Writable & { readonly isTTY?: boolean; readonly columns?: number };

/** The process's own, or a test's. */
export interface Streams {
  readonly stdin: Readable & { readonly isTTY?: boolean };
  readonly stdout: TerminalStream;
  readonly stderr: TerminalStream;
}
