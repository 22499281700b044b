import { messageOf, systemCode } from '../src/errors.js';
import { EXIT_OK } from './exit-status.js';
import { reportFailure } from './failure.js';
import { Interruption } from './interruption.js';
import { Output, streamSink } from './output.js';
import type { Streams } from './streams.js';
import { escapeLines, jsonText } from './terminal-text.js';

/** One run of a command: where its results go, and whether it is to stop. */
export class Invocation {
  readonly output: Output;

  constructor(
    readonly streams: Streams,
    readonly signal: AbortSignal,
    readonly wantsJson: boolean,
  ) {
    this.output = new Output(streamSink(streams.stdout, signal));
  }

  /** Prints `document` with `--json`, and otherwise `text`, if there is any. */
  async result(document: unknown, text?: string): Promise<void> {
    if (this.wantsJson) await this.output.line(jsonText(document));
    else if (text !== undefined) await this.output.line(escapeLines(text));
  }

  /** To standard error. */
  note(message: string): void {
    this.streams.stderr.write(`shardhost: ${escapeLines(message)}\n`);
  }
}

export function errorDocument(error: unknown): {
  readonly code: string | undefined;
  readonly message: string;
} {
  return { code: systemCode(error), message: messageOf(error) };
}

/** Runs a command's `work`, and gives the exit status. */
export async function invoke(
  streams: Streams,
  wantsJson: boolean,
  work: (invocation: Invocation) => Promise<number>,
): Promise<number> {
  using interruption = new Interruption();
  const invocation = new Invocation(streams, interruption.signal, wantsJson);
  try {
    const status = await work(invocation);
    return interruption.signal.aborted ? interruption.exitStatus : status;
  } catch (error) {
    // The reader has all that it wants, as with `| head`.
    if (systemCode(error) === 'EPIPE') return EXIT_OK;
    const status = reportFailure(error, streams.stderr);
    // If this cannot be written either, standard error has said what matters.
    if (!invocation.output.isUsed) await invocation.result({ error: errorDocument(error) }).catch(() => {});
    return status;
  }
}
