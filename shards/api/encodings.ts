import type { Region } from '../../src/bytes/region.js';
import { messageOf, ShardhostError } from '../../src/errors.js';

export type Encoding = 'utf8' | 'buffer' | 'view' | 'json';

/** A string stands for its UTF-8 bytes. Nothing is copied until it goes into the ring. */
export type Encoded = string | Uint8Array;

export interface Codec {
  /** Throws a `TypeError` that says what is wrong with the data. */
  encode(data: unknown): Encoded;
  decode(region: Region, start: number, length: number): unknown;
}

function encodeBytes(data: unknown): Encoded {
  if (typeof data === 'string' || data instanceof Uint8Array) return data;
  // Bytes from another realm, as under some test runners, fail `instanceof`.
  if (ArrayBuffer.isView(data)) return new Uint8Array(data.buffer, data.byteOffset, data.byteLength);
  if (typeof data === 'number' || typeof data === 'bigint' || typeof data === 'boolean') return String(data);
  const found = data === null || data === undefined ? String(data) : `of type ${typeof data}`;
  throw new TypeError(`it is ${found}, and must be a string or bytes. For objects, use the json encoding`);
}

function encodeJson(data: unknown): string {
  const text = JSON.stringify(data);
  if (text === undefined) throw new TypeError(`it is of type ${typeof data}, which JSON cannot hold`);
  return text;
}

function decodeText(region: Region, start: number, length: number): string {
  return region.bytes.toString(undefined, start, start + length);
}

function decodeJson(region: Region, start: number, length: number): unknown {
  try {
    return JSON.parse(decodeText(region, start, length));
  } catch (error) {
    const message = `stored data is not JSON (${messageOf(error)}). Read it with the encoding that wrote it`;
    throw new ShardhostError('INVALID_ARGUMENT', message, { cause: error });
  }
}

const BYTE_LOOP_LENGTH = 24;

function decodeBuffer(region: Region, start: number, length: number): Buffer {
  const copy = Buffer.allocUnsafe(length);
  if (length > BYTE_LOOP_LENGTH)
    return copy.fill(new Uint8Array(region.memory, region.start + start, length));
  for (let index = 0; index < length; index++) copy[index] = region.view.getUint8(start + index);
  return copy;
}

function decodeView(region: Region, start: number, length: number): Uint8Array {
  return new Uint8Array(new Uint8Array(region.memory, region.start + start, length));
}

const CODECS: ReadonlyMap<unknown, Codec> = new Map<Encoding, Codec>([
  ['utf8', { encode: encodeBytes, decode: decodeText }],
  ['buffer', { encode: encodeBytes, decode: decodeBuffer }],
  ['view', { encode: encodeBytes, decode: decodeView }],
  ['json', { encode: encodeJson, decode: decodeJson }],
]);

export function codecOf(encoding: unknown, option: string): Codec {
  const codec = CODECS.get(encoding ?? 'utf8');
  if (codec !== undefined) return codec;
  throw new ShardhostError(
    'INVALID_ARGUMENT',
    `${option} is ${String(encoding)}; expected one of ${[...CODECS.keys()].join(', ')}`,
  );
}

export function byteLengthOf(data: Encoded): number {
  return typeof data === 'string' ? Buffer.byteLength(data) : data.length;
}

/** Above this, a plain `memcpy` is worth its longer way in. See `copyBytes`. */
const MEMCPY_LENGTH = 128;

/** `length` is what `byteLengthOf` gave. Returns the position after the bytes. */
export function writeEncoded(region: Region, at: number, data: Encoded, length: number): number {
  if (typeof data !== 'string') {
    if (length > MEMCPY_LENGTH) region.bytes.fill(data, at, at + length);
    else region.bytes.set(data, at);
  } else if (length <= BYTE_LOOP_LENGTH && length === data.length) {
    for (let index = 0; index < length; index++) region.view.setUint8(at + index, data.charCodeAt(index));
  } else region.bytes.write(data, at, length);
  return at + length;
}
