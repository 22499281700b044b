import { isUtf8 } from 'node:buffer';
import {
  CODE_PAGE_PROBLEM,
  CUT_UTF16_PROBLEM,
  detectEncoding,
  ENCODING_HEAD_BYTES,
  type TextEncoding,
  UTF32_PROBLEM,
} from '../../config/text-encoding.js';
import { ShardhostError } from '../../src/errors.js';

/** Just under the longest string that V8 makes. */
const MAX_LINE_CHARACTERS = 500 * 2 ** 20;
const LINE_FEED = 0x0a;
const NOTHING: Buffer = Buffer.alloc(0);

function refuse(reason: string): never {
  throw new ShardhostError('INVALID_ARGUMENT', reason);
}

/** Cuts UTF-8 or UTF-16 into lines, holding only the one that is not yet complete. */
export class LineReader {
  /** Of the line that was given last, or that is being read. From 1. */
  lineNumber = 1;
  private encoding: TextEncoding | undefined = undefined;
  /** Too little to tell the encoding, or half of a UTF-16 unit. */
  private held = NOTHING;
  private parts: Buffer[] = [];
  private partBytes = 0;

  /** The lines that `chunk` completes. `undefined` marks the end of the input. */
  *read(chunk: Buffer | undefined): Generator<string> {
    const bytes = this.wholeUnits(chunk);
    let start = 0;
    for (let end = this.lineEnd(bytes, 0); end >= 0; end = this.lineEnd(bytes, start)) {
      this.keep(bytes.subarray(start, end));
      yield this.takeLine();
      this.lineNumber++;
      start = end + this.unitBytes;
    }
    if (start < bytes.length) this.keep(bytes.subarray(start));
    if (chunk !== undefined) return;
    if (this.held.length > 0) refuse(CUT_UTF16_PROBLEM);
    yield this.takeLine();
  }

  private get unitBytes(): number {
    return this.encoding === 'utf8' ? 1 : 2;
  }

  /** UTF-16 comes out little-endian. */
  private wholeUnits(chunk: Buffer | undefined): Buffer {
    const bytes = Buffer.concat([this.held, chunk ?? NOTHING]);
    if (chunk === undefined || bytes.length >= ENCODING_HEAD_BYTES) this.encoding ??= detectEncoding(bytes);
    if (this.encoding === 'utf32') refuse(UTF32_PROBLEM);
    const end = this.encoding === undefined ? 0 : bytes.length - (bytes.length % this.unitBytes);
    this.held = bytes.subarray(end);
    const whole = bytes.subarray(0, end);
    return this.encoding === 'utf16be' ? whole.swap16() : whole;
  }

  private lineEnd(bytes: Buffer, start: number): number {
    let at = bytes.indexOf(LINE_FEED, start);
    if (this.encoding === 'utf8') return at;
    while (at >= 0 && (at % 2 === 1 || bytes[at + 1] !== 0)) at = bytes.indexOf(LINE_FEED, at + 1);
    return at;
  }

  private keep(part: Buffer): void {
    this.parts.push(part);
    this.partBytes += part.length;
    if (this.partBytes > MAX_LINE_CHARACTERS * this.unitBytes)
      throw new ShardhostError('TOO_LARGE', 'the line is over the limit of 500 MiB');
  }

  private takeLine(): string {
    const bytes = this.parts.length === 1 ? this.parts[0] : Buffer.concat(this.parts);
    this.parts = [];
    this.partBytes = 0;
    if (this.encoding === 'utf8' && !isUtf8(bytes)) refuse(CODE_PAGE_PROBLEM);
    // Trimming also drops a carriage return, and the byte-order mark of each file that was joined on.
    return bytes.toString(this.encoding === 'utf8' ? 'utf8' : 'utf16le').trim();
  }
}
