import { open } from 'node:fs/promises';
import { addAbortSignal, type Readable } from 'node:stream';
import { formatBytes } from '../../config/format-units.js';
import { describeReadFailure } from '../../config/text-file.js';
import { ShardhostError, systemCode, toShardhostError } from '../../src/errors.js';
import { type KeyspaceFlags, timeOption } from '../arguments.js';
import { EXIT_OK } from '../exit-status.js';
import { withKeyspace } from '../host-access.js';
import { errorDocument, type Invocation } from '../invocation.js';
import { Importer } from '../records/importer.js';
import { SlowProgress } from '../slow-progress.js';
import { counted } from '../terminal-text.js';

/** What one read completes becomes one batch. */
const READ_BYTES = 128 * 1024;

interface Source extends Disposable {
  readonly label: string;
  readonly stream: Readable;
  /** 0 if unknown. */
  readonly size: number;
}

async function openSource(path: string, stdin: Readable): Promise<Source> {
  const sourceOf = (label: string, stream: Readable, size: number): Source => ({
    label,
    stream,
    size,
    [Symbol.dispose]: () => stream.destroy(),
  });
  if (path === '-') return sourceOf('standard input', stdin, 0);
  const handle = await open(path).catch((error) => {
    throw new ShardhostError('IO_ERROR', `${path}: ${describeReadFailure(error)}`, { cause: error });
  });
  const status = await handle.stat();
  if (!status.isDirectory())
    return sourceOf(path, handle.createReadStream({ highWaterMark: READ_BYTES }), status.size);
  await handle.close();
  throw new ShardhostError('IO_ERROR', `${path}: this is a folder; expected a file of JSON Lines`);
}

function progressSoFar({ records, lastLine }: Importer): string {
  if (records === 0) return 'No records were written';
  return `${counted(records, 'record')} ${records === 1 ? 'was' : 'were'} written, up to line ${lastLine}`;
}

export async function importRecords(
  run: Invocation,
  [shard, path = '-']: string[],
  flags: KeyspaceFlags,
): Promise<number> {
  const options = timeOption(flags);
  using source = await openSource(path, run.streams.stdin);
  const isTyped = path === '-' && run.streams.stdin.isTTY === true;
  const { importer, failure } = await withKeyspace(shard, flags, 'new data', async ({ keyspace }) => {
    const importer = new Importer(keyspace, source.label, flags.hex === true, options);
    if (isTyped) run.note('type one {"key": …, "value": …} on each line, and end with Ctrl-D');
    using _progress = isTyped
      ? undefined
      : new SlowProgress(run.streams.stderr, 'Importing', () => ({
          detail: `${counted(importer.records, 'record')}, ${formatBytes(importer.bytes)}`,
          fraction: source.size > 0 ? importer.readBytes / source.size : undefined,
        }));
    try {
      await importer.take(addAbortSignal(run.signal, source.stream));
      return { importer, failure: undefined };
    } catch (error) {
      if (systemCode(error) === undefined) throw error;
      return { importer, failure: systemCode(error) === 'ABORT_ERR' ? undefined : toShardhostError(error) };
    }
  });
  const { records, bytes, lastLine, isComplete: complete } = importer;
  const document = { records, bytes, lastLine, complete };
  if (failure !== undefined) {
    const error = new ShardhostError(failure.code, `${failure.message}\n${progressSoFar(importer)}`, {
      cause: failure,
    });
    // A closed pipe must not hide the failure.
    await run.result({ ...document, error: errorDocument(error) }).catch(() => {});
    throw error;
  }
  await run.result(
    document,
    complete
      ? `Imported ${counted(records, 'record')} (${formatBytes(bytes)})`
      : `Interrupted. ${progressSoFar(importer)}`,
  );
  return EXIT_OK;
}
