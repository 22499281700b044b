import { isUtf8 } from 'node:buffer';
import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { messageOf, ShardhostError, systemCode } from '../src/errors.js';
import { CODE_PAGE_PROBLEM, CUT_UTF16_PROBLEM, detectEncoding, UTF32_PROBLEM } from './text-encoding.js';

const MAX_FILE_MIB = 64;
const MAX_FILE_BYTES = MAX_FILE_MIB * 2 ** 20;

const READ_FAILURES: ReadonlyMap<string | undefined, string> = new Map([
  ['ENOENT', 'there is no such file'],
  ['EISDIR', 'this is a folder; expected a JSON file'],
  ['EACCES', 'no permission to read the file'],
]);

export function describeReadFailure(error: unknown): string {
  return READ_FAILURES.get(systemCode(error)) ?? `cannot read the file: ${messageOf(error)}`;
}

/** `undefined` if there is too much. Streamed, because a pipe has no size to check beforehand. */
async function readBounded(file: string): Promise<Buffer | undefined> {
  try {
    if ((await stat(file)).size > MAX_FILE_BYTES) return undefined;
    const bytes = Buffer.concat(await createReadStream(file, { end: MAX_FILE_BYTES }).toArray());
    return bytes.length > MAX_FILE_BYTES ? undefined : bytes;
  } catch (error) {
    throw new ShardhostError('CONFIG_INVALID', `${file}: ${describeReadFailure(error)}`, { cause: error });
  }
}

/** What decodes well comes back as the same bytes, so the first difference is in the first bad character. */
function textBeforeDamage(bytes: Buffer): string {
  const mended = Buffer.from(bytes.toString());
  let end = 0;
  while (end < bytes.length && bytes[end] === mended[end]) end++;
  return bytes.toString('utf8', 0, end);
}

function decode(bytes: Buffer, file: string): string {
  const refuse = (before: string, reason: string): never => {
    throw new ShardhostError('CONFIG_INVALID', `${file}:${before.split(/\r\n?|\n/).length}: ${reason}`);
  };
  const encoding = detectEncoding(bytes);
  if (encoding === 'utf32') return refuse('', UTF32_PROBLEM);
  if (encoding === 'utf8')
    return isUtf8(bytes) ? bytes.toString() : refuse(textBeforeDamage(bytes), CODE_PAGE_PROBLEM);
  const whole = bytes.subarray(0, bytes.length - (bytes.length % 2));
  const text = (encoding === 'utf16be' ? whole.swap16() : whole).toString('utf16le');
  return whole.length === bytes.length ? text : refuse(text, CUT_UTF16_PROBLEM);
}

/** Reads UTF-8 or UTF-16, and drops byte-order marks. */
export async function readTextFile(file: string): Promise<string> {
  const bytes = await readBounded(file);
  if (bytes === undefined) {
    throw new ShardhostError('CONFIG_INVALID', `${file}: the file is over the limit of ${MAX_FILE_MIB} MiB`);
  }
  return decode(bytes, file).replace(/^\ufeff+/, '');
}
