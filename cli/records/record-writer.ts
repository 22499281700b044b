// A record is `{"key":…,"value":…}`. Either may be in base64 or hex, which `keyEncoding` or
// `valueEncoding` then says.

import { isUtf8 } from 'node:buffer';
import { escapeLines, PIECE_BYTES, piecesOf } from '../terminal-text.js';

export type Entry = readonly [key: Buffer, value: Buffer];

type Encoding = 'utf8' | 'hex' | 'base64';

/** Escapes can make text six times as long, and its reader must hold the line in one string of under 512 MiB. */
const MAX_TEXT_BYTES = 64 * 2 ** 20;

function encodingOf(bytes: Buffer, asHex: boolean): Encoding {
  if (bytes.length > MAX_TEXT_BYTES) return 'base64';
  return asHex ? 'hex' : isUtf8(bytes) ? 'utf8' : 'base64';
}

/** As it stands between the quotes of a JSON string. */
function escaped(text: string, encoding: Encoding): string {
  return encoding === 'utf8' ? escapeLines(JSON.stringify(text)).slice(1, -1) : text;
}

function mark(name: string, encoding: Encoding): string {
  return encoding === 'utf8' ? '' : `,"${name}Encoding":"${encoding}"`;
}

function* inPieces(head: string, value: Buffer, encoding: Encoding, tail: string): Generator<string> {
  yield head;
  for (const piece of piecesOf(value, encoding)) yield escaped(piece, encoding);
  yield tail;
}

/** On one line, without its end. A value that is missing is `null`. */
export function recordText(key: Buffer, value: Buffer | undefined, asHex: boolean): Iterable<string> {
  const keyEncoding = encodingOf(key, asHex);
  const head = `{"key":"${escaped(key.toString(keyEncoding), keyEncoding)}"${mark('key', keyEncoding)},"value":`;
  if (value === undefined) return [`${head}null}`];
  const encoding = encodingOf(value, asHex);
  const tail = `"${mark('value', encoding)}}`;
  if (value.length > PIECE_BYTES) return inPieces(`${head}"`, value, encoding, tail);
  return [`${head}"${escaped(value.toString(encoding), encoding)}${tail}`];
}
