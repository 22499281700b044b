import { formatBytes } from '../../config/format-units.js';
import { describeValue } from '../../config/problems.js';
import { messageOf, ShardhostError } from '../../src/errors.js';
import { parseHex } from '../arguments.js';
import { writtenMembers } from './json-members.js';
import type { Entry } from './record-writer.js';

const FIELDS = ['key', 'value', 'keyEncoding', 'valueEncoding'];
/** The host's limits, checked here so that the error has a line and spares the rest of its batch. */
const MAX_BYTES = { key: 64 * 2 ** 10, value: 256 * 2 ** 20 };
const SHAPE = 'expected one {"key": …, "value": …} on each line';

function refuse(reason: string): never {
  throw new ShardhostError('INVALID_ARGUMENT', reason);
}

/** Node skips what is not base64, which would store other bytes than were meant. */
function parseBase64(text: string): Buffer | undefined {
  const digits = text.slice(0, text.endsWith('==') ? -2 : text.endsWith('=') ? -1 : undefined);
  return digits.length % 4 === 1 || /[^\w+/-]/.test(digits) ? undefined : Buffer.from(digits, 'base64');
}

function decode(name: string, data: unknown, written: string, encoding: unknown): Buffer {
  if (encoding === 'utf8') {
    const text = typeof data === 'string' ? data : written;
    if (text.isWellFormed()) return Buffer.from(text);
    refuse(`the ${name} has a lone surrogate, which UTF-8 cannot hold`);
  }
  if (encoding !== 'hex' && encoding !== 'base64')
    refuse(`${name}Encoding is ${describeValue(encoding)}; expected "utf8", "base64" or "hex"`);
  const bytes = typeof data === 'string' ? (encoding === 'hex' ? parseHex : parseBase64)(data) : undefined;
  return bytes ?? refuse(`the ${name} is ${describeValue(data)}; expected ${encoding} text`);
}

function parseObject(line: string): Readonly<Record<string, unknown>> {
  let record: unknown;
  try {
    record = JSON.parse(line);
  } catch (error) {
    refuse(`it is not JSON (${messageOf(error)}); ${SHAPE}`);
  }
  if (typeof record !== 'object' || record === null || Array.isArray(record))
    refuse(`found ${describeValue(record)}; ${SHAPE}`);
  return record as Record<string, unknown>;
}

/** A key or value that is not a string is stored as its JSON text. With `isHex`, unmarked strings are hex. */
export function parseRecord(line: string, isHex: boolean): Entry {
  const record = parseObject(line);
  const written = new Map<string, string>();
  for (const [name, text] of writtenMembers(line)) {
    if (!FIELDS.includes(name)) refuse(`the field ${describeValue(name)} is unknown; ${SHAPE}`);
    if (written.has(name)) refuse(`the field "${name}" is there twice`);
    written.set(name, text);
  }
  if (record.key === null) refuse('the key is null');
  const bytesOf = (name: 'key' | 'value'): Buffer => {
    const text = written.get(name) ?? refuse(`the field "${name}" is missing`);
    const bytes = decode(name, record[name], text, record[`${name}Encoding`] ?? (isHex ? 'hex' : 'utf8'));
    if (bytes.length <= MAX_BYTES[name]) return bytes;
    const limit = formatBytes(MAX_BYTES[name]);
    throw new ShardhostError('TOO_LARGE', `a ${name} of ${bytes.length} bytes is over the limit of ${limit}`);
  };
  return [bytesOf('key'), bytesOf('value')];
}
