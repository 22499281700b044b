// A record is `{"key":…,"value":…}`. Either may be in base64 or hex, which `keyEncoding` or
// `valueEncoding` then says.

import { isUtf8 } from 'node:buffer';
import { escapeLines, piecesOf } from '../terminal-text.js';

export type Entry = readonly [key: Buffer, value: Buffer];

/** Escapes can make text six times as long, and its reader must hold the line in one string of under 512 MiB. */
const MAX_TEXT_BYTES = 64 * 2 ** 20;

function* field(name: string, bytes: Buffer, asHex: boolean): Generator<string> {
  const preferred = asHex ? 'hex' : isUtf8(bytes) ? 'utf8' : 'base64';
  const encoding = bytes.length > MAX_TEXT_BYTES ? 'base64' : preferred;
  yield `"${name}":"`;
  for (const piece of piecesOf(bytes, encoding))
    yield encoding === 'utf8' ? escapeLines(JSON.stringify(piece)).slice(1, -1) : piece;
  yield encoding === 'utf8' ? '"' : `","${name}Encoding":"${encoding}"`;
}

/** On one line, without its end. A value that is missing is `null`. */
export function* recordText(key: Buffer, value: Buffer | undefined, asHex: boolean): Generator<string> {
  yield '{';
  yield* field('key', key, asHex);
  if (value === undefined) yield ',"value":null';
  else {
    yield ',';
    yield* field('value', value, asHex);
  }
  yield '}';
}
