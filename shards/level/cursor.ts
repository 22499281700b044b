import type { Encoded } from '../api/encodings.js';
import type { IteratorOptions, ShardIterator } from '../api/types.js';
import type { CallLine } from './call-line.js';
import { throwIfAborted, toLevelError } from './errors.js';
import { copyOf, type RangeOptions, scanOf } from './options.js';
import { LevelSnapshot } from './snapshot.js';

type Source<Item> = ShardIterator<Encoded, Item>;

/** A shard's iterator that may have to wait its turn to be made. abstract-level lets no two reads overlap. */
export class Cursor<Item> {
  private source: Source<Item> | undefined = undefined;
  private target: Encoded | undefined = undefined;
  private readonly opened: () => Promise<Source<Item>>;
  private readonly early: Promise<Source<Item>> | undefined;
  private readonly signal: AbortSignal | undefined;

  constructor(line: CallLine, options: RangeOptions, open: (scan: IteratorOptions<Encoded>) => Source<Item>) {
    const scan = scanOf(options);
    // Without a snapshot it must see the shard as of now. With one, the first read is soon enough.
    this.early = options.snapshot ? undefined : line.run(() => open(scan));
    this.early?.catch(() => undefined);
    this.opened = () =>
      this.early ??
      LevelSnapshot.use(options.snapshot, (snapshot) => line.step(() => open({ ...scan, snapshot })));
    this.signal = options.signal;
  }

  next(): Promise<Item | undefined> {
    return this.read((source) => source.next());
  }

  nextv(size: number): Promise<Item[]> {
    return this.read((source) => source.nextv(size));
  }

  seek(target: Encoded): void {
    this.target = copyOf(target);
  }

  async close(): Promise<void> {
    await (this.source ?? (await this.early?.catch(() => undefined)))?.close();
  }

  private async read<Result>(step: (source: Source<Item>) => Promise<Result>): Promise<Result> {
    try {
      this.source ??= await this.opened();
      if (this.target !== undefined) this.source.seek(this.target);
      this.target = undefined;
      const result = await step(this.source);
      throwIfAborted(this.signal);
      return result;
    } catch (error) {
      throw toLevelError(error);
    }
  }
}
