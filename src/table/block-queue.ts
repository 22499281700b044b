import { ByteReader } from '../bytes/byte-reader.js';
import { ByteWriter } from '../bytes/byte-writer.js';
import { Slice } from '../bytes/region.js';

/** Copies of blocks that cannot be written yet, each with the key that an index will list it under. */
export class BlockQueue {
  count = 0;
  private readonly blocks = new ByteWriter();
  /** For each block: varint length ‖ varint key length ‖ key. */
  private readonly labels = new ByteWriter();

  /** The blocks end to end, borrowed until the next change. */
  get contents(): Slice {
    return this.blocks.contents();
  }

  add(block: Slice, key: Slice): void {
    this.blocks.slice(block);
    this.labels.varint(block.length).varint(key.length).slice(key);
    this.count++;
  }

  /** Empties the queue, in order. The slices are borrowed for the call. */
  drain(take: (block: Slice, key: Slice) => void): void {
    const labels = ByteReader.over(this.labels.contents());
    const [block, key] = [new Slice(), new Slice()];
    for (let start = 0; !labels.done; start += block.length) {
      block.set(this.blocks.region, start, labels.varint());
      take(block, labels.sized(key));
    }
    this.blocks.reset();
    this.labels.reset();
    this.count = 0;
  }
}
