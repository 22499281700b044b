import { ByteWriter } from '../bytes/byte-writer.js';
import { Slice } from '../bytes/region.js';

const MAX_COUNT = 32;
const MAX_BYTES = 512 * 1024;

/** The few dictionaries that a thread has lately put together from their pages. */
export class Dictionaries {
  private readonly held: { readonly buffer: ByteWriter; readonly dictionary: Slice }[] = [];

  /** `fill` writes `length` bytes. When a later call needs their room, the result becomes empty. */
  assemble(length: number, fill: (buffer: ByteWriter) => void): Slice {
    const { held } = this;
    let buffer = new ByteWriter();
    let bytes = held.reduce((sum, one) => sum + one.buffer.region.length, length);
    while (held.length >= MAX_COUNT || (held.length > 0 && bytes > MAX_BYTES)) {
      const [oldest] = held.splice(0, 1);
      oldest.dictionary.clear();
      buffer = oldest.buffer;
      bytes -= buffer.region.length;
    }
    buffer.length = 0;
    buffer.ensure(length);
    fill(buffer);
    const dictionary = new Slice().set(buffer.region, 0, buffer.length);
    held.push({ buffer, dictionary });
    return dictionary;
  }
}
