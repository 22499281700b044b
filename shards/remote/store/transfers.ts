import { MessageChannel } from 'node:worker_threads';
import { corruption, ShardhostError } from '../../../src/errors.js';
import type { UploadSource } from './object-store.js';

export function checkRange(start: number, end: number): void {
  if (!Number.isSafeInteger(start) || !Number.isSafeInteger(end) || start < 0 || end < start)
    throw new ShardhostError('INVALID_ARGUMENT', `${start} to ${end} is no range of bytes`);
}

export function missingObject(): ShardhostError {
  return corruption('the object is missing');
}

export function shortObject(end: number): ShardhostError {
  return corruption(`the object is shorter than ${end} bytes`);
}

/** Frees each piece when the next is asked for. Its buffer must be shared with nothing else. */
export async function* lend(pieces: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array, void> {
  // Node 20 has no other way to free a buffer at once than to send it where nobody listens.
  const { port1: nowhere } = new MessageChannel();
  nowhere.close();
  for await (const piece of pieces) {
    yield piece;
    if (piece.length === piece.buffer.byteLength) nowhere.postMessage(null, [piece.buffer as ArrayBuffer]);
  }
}

/** A source's stretch. One of the wrong length fails before a store has been given a whole one. */
export async function* readExactly(
  source: UploadSource,
  start: number,
  end: number,
): AsyncGenerator<Uint8Array> {
  let left = end - start;
  let last: Uint8Array | undefined;
  for await (const piece of source.read(start, end)) {
    left -= piece.length;
    if (left < 0) break;
    if (left > 0) yield piece;
    else last ??= piece.length > 0 ? new Uint8Array(piece) : undefined;
  }
  if (left !== 0) {
    const amount = left < 0 ? 'more' : 'fewer';
    throw new ShardhostError('IO_ERROR', `its source gave ${amount} than the ${end - start} bytes asked for`);
  }
  if (last !== undefined) yield last;
}
