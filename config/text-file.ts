import { isUtf8 } from 'node:buffer';
import { createReadStream } from 'node:fs';
import { messageOf, ShardhostError, systemCode } from '../src/errors.js';

const MAX_FILE_MIB = 64;
const MAX_FILE_BYTES = MAX_FILE_MIB * 2 ** 20;

const READ_FAILURES: ReadonlyMap<string | undefined, string> = new Map([
  ['ENOENT', 'there is no such file'],
  ['EISDIR', 'this is a folder; expected a JSON file'],
  ['EACCES', 'no permission to read the file'],
]);

/** Streamed, because a pipe has no size to check beforehand. */
async function readBounded(file: string): Promise<Buffer> {
  try {
    return Buffer.concat(await createReadStream(file, { end: MAX_FILE_BYTES }).toArray());
  } catch (error) {
    const reason = READ_FAILURES.get(systemCode(error)) ?? `cannot read the file: ${messageOf(error)}`;
    throw new ShardhostError('CONFIG_INVALID', `${file}: ${reason}`, { cause: error });
  }
}

function decode(bytes: Buffer, file: string): string {
  // Without a byte-order mark, UTF-16 shows in the zero half of its first character, which is ASCII.
  const isBigEndian = bytes[0] === 0 || (bytes[0] === 0xfe && bytes[1] === 0xff);
  const isLittleEndian = bytes[1] === 0 || (bytes[0] === 0xff && bytes[1] === 0xfe);
  if (bytes.length % 2 === 0 && (isBigEndian || isLittleEndian)) {
    return (isBigEndian ? bytes.swap16() : bytes).toString('utf16le');
  }
  const text = bytes.toString('utf8');
  if (isUtf8(bytes)) return text;
  const line = text.slice(0, text.indexOf('\ufffd')).split('\n').length;
  const reason = 'found bytes that are neither UTF-8 nor UTF-16; save the file as UTF-8';
  throw new ShardhostError('CONFIG_INVALID', `${file}:${line}: ${reason}`);
}

/** Reads UTF-8 or UTF-16, and drops a byte-order mark. */
export async function readTextFile(file: string): Promise<string> {
  const bytes = await readBounded(file);
  if (bytes.length > MAX_FILE_BYTES) {
    throw new ShardhostError('CONFIG_INVALID', `${file}: the file is over the limit of ${MAX_FILE_MIB} MiB`);
  }
  return decode(bytes, file).replace(/^\ufeff/, '');
}
