import { formatBytes } from '../../config/format-units.js';
import type { ShardIterator } from '../../shards/index.js';
import { errorDocument, type Invocation } from '../invocation.js';
import type { Output } from '../output.js';
import { SlowProgress } from '../slow-progress.js';
import { counted, escapeLines, showBytes } from '../terminal-text.js';
import { type Entry, recordText } from './record-writer.js';

/** The iterator also bounds the bytes of a step. */
const ENTRIES_PER_STEP = 1000;

export interface Listing {
  /** `columns` is for people, `lines` is JSON Lines, and `document` is one JSON object. */
  readonly format: 'columns' | 'lines' | 'document';
  readonly asHex: boolean;
  /** The word for its progress. */
  readonly stage: string;
  readonly output: Output;
}

export interface Listed {
  records: number;
  /** Of the keys and values. */
  bytes: number;
  /** False after an interruption. */
  complete: boolean;
}

function* textOf(entries: readonly Entry[], { format, asHex }: Listing, listed: Listed): Generator<string> {
  for (const [key, value] of entries) {
    if (format === 'document') yield listed.records === 0 ? '\n' : ',\n';
    if (format === 'columns') {
      yield* showBytes(key, asHex);
      yield '\t';
      yield* showBytes(value, asHex);
    } else yield* recordText(key, value, asHex);
    if (format !== 'document') yield '\n';
    listed.records++;
    listed.bytes += key.length + value.length;
  }
}

/** Writes out all that `iterator` gives, in bounded memory. A document is closed whatever stops it. */
export async function listEntries(
  iterator: ShardIterator<Buffer, [Buffer, Buffer]>,
  listing: Listing,
  { signal, streams, output: stdout }: Invocation,
): Promise<Listed> {
  const { output, format } = listing;
  const listed: Listed = { records: 0, bytes: 0, complete: false };
  const endDocument = async (error?: unknown): Promise<void> => {
    if (format !== 'document') return;
    const failure =
      error === undefined ? '' : `,"error":${escapeLines(JSON.stringify(errorDocument(error)))}`;
    await output.line(`\n],"complete":${listed.complete}${failure}}`);
  };
  // Entries that scroll past are their own progress.
  using _progress =
    output === stdout && streams.stdout.isTTY
      ? undefined
      : new SlowProgress(streams.stderr, listing.stage, () => ({
          detail: `${counted(listed.records, 'record')}, ${formatBytes(listed.bytes)}`,
        }));
  if (format === 'document') await output.add(['{"entries":[']);
  while (!listed.complete && !signal.aborted) {
    const entries = await iterator.nextv(ENTRIES_PER_STEP).catch(async (error) => {
      await endDocument(error);
      throw error;
    });
    listed.complete = entries.length === 0;
    await output.add(textOf(entries, listing, listed));
    await output.flush();
  }
  await endDocument();
  return listed;
}
