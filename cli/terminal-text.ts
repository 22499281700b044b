// Stored names, keys and values must not move the cursor, retitle the window or reorder a line.

import { isUtf8 } from 'node:buffer';

const UNSAFE = /[\p{Cc}\p{Bidi_Control}\u2028\u2029\ufeff]/gu;
const UNSAFE_OR_QUOTING = new RegExp(`${UNSAFE.source}|['\\\\]`, 'gu');
const NOT_PLAIN_ASCII = /[^ -~]|['\\]/g;

const SHORT_ESCAPES: Readonly<Record<string, string>> = {
  '\n': '\\n',
  '\r': '\\r',
  '\t': '\\t',
  '\\': '\\\\',
  "'": "\\'",
};

const hexOf = (character: string, digits: number): string =>
  character.charCodeAt(0).toString(16).padStart(digits, '0');
const escapeByte = (byte: string): string => SHORT_ESCAPES[byte] ?? `\\x${hexOf(byte, 2)}`;
const escapeCharacter = (character: string): string =>
  character < '\x80' ? escapeByte(character) : `\\u${hexOf(character, 4)}`;

/** For messages and JSON text, whose meaning it keeps. Line breaks stay. */
export function escapeLines(text: string): string {
  return text.replace(UNSAFE, (character) => (character === '\n' ? '\n' : `\\u${hexOf(character, 4)}`));
}

export function jsonText(value: unknown): string {
  return escapeLines(JSON.stringify(value, null, 2));
}

/** A multiple of 3, so that pieces of base64 can be joined. */
export const PIECE_BYTES = 3 * 2 ** 16;

/** Large data goes in pieces, since escaping could take it past the longest possible string. */
export function* piecesOf(bytes: Buffer, encoding: 'utf8' | 'latin1' | 'hex' | 'base64'): Generator<string> {
  for (let start = 0, end = 0; start < bytes.length; start = end) {
    end = Math.min(start + PIECE_BYTES, bytes.length);
    if (encoding === 'utf8') while (end < bytes.length && (bytes[end] & 0xc0) === 0x80) end++;
    yield bytes.toString(encoding, start, end);
  }
}

function needsQuotes(text: Buffer): boolean {
  if (text[0] === 0x24 && text[1] === 0x27) return true;
  for (const piece of piecesOf(text, 'utf8')) if (piece.search(UNSAFE) >= 0) return true;
  return false;
}

/** Harmless text as it is, and anything else in the shell's `$'…'` quotes. No two inputs look the same. */
export function* showBytes(bytes: Buffer, asHex = false): Generator<string> {
  if (asHex) return yield* piecesOf(bytes, 'hex');
  const isText = isUtf8(bytes);
  if (isText && !needsQuotes(bytes)) return yield* piecesOf(bytes, 'utf8');
  yield "$'";
  for (const piece of piecesOf(bytes, isText ? 'utf8' : 'latin1'))
    yield isText
      ? piece.replace(UNSAFE_OR_QUOTING, escapeCharacter)
      : piece.replace(NOT_PLAIN_ASCII, escapeByte);
  yield "'";
}

export function showName(name: string): string {
  return [...showBytes(Buffer.from(name))].join('');
}

/** Such as `1 record` or `1,200 records`. */
export function counted(count: number, noun: string): string {
  return `${count.toLocaleString('en-US')} ${noun}${count === 1 ? '' : 's'}`;
}
