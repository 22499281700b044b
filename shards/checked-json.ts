import { maskedCrc32c } from '../src/bytes/crc32c.js';
import { Region } from '../src/bytes/region.js';

// Our small records, on disk and in a remote, are each one line of JSON:
//
//   {"checksum":N,"record":{"version":1,…}}
//
// The checksum is the masked CRC32C of the inner object's JSON text.

export interface Versioned {
  readonly version: unknown;
}

function checksumOf(record: unknown): number {
  const text = Region.over(Buffer.from(JSON.stringify(record)));
  return maskedCrc32c(text, 0, text.length);
}

export function encodeChecked<T extends Versioned>(record: T): Buffer {
  return Buffer.from(`${JSON.stringify({ checksum: checksumOf(record), record })}\n`);
}

/** `undefined` if it is damaged. */
export function decodeChecked(bytes: Uint8Array): (Versioned & Record<string, unknown>) | undefined {
  try {
    const { checksum, record } = JSON.parse(Buffer.from(bytes).toString());
    return checksum === checksumOf(record) && 'version' in record ? record : undefined;
  } catch {
    return undefined;
  }
}
