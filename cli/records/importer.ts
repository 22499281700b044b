import type { Keyspace, WriteOptions } from '../../shards/index.js';
import { ShardhostError, toShardhostError } from '../../src/errors.js';
import { LineReader } from './line-reader.js';
import { parseRecord } from './record-parser.js';

interface Batch {
  readonly puts: { readonly type: 'put'; readonly key: Buffer; readonly value: Buffer }[];
  firstLine: number;
  lastLine: number;
}

/** Bounds a batch, whatever the size of the chunks that come in. */
const MAX_BATCH_RECORDS = 4096;

/** Writes JSON Lines to a shard in their order. Whatever stops it, all before some line is written and nothing after. */
export class Importer {
  /** These three count what has been written. */
  records = 0;
  bytes = 0;
  lastLine = 0;
  readBytes = 0;
  isComplete = false;
  private readonly lines = new LineReader();
  private batch: Batch = { puts: [], firstLine: 0, lastLine: 0 };

  /** `label` names the input in errors. */
  constructor(
    private readonly keyspace: Keyspace<Buffer, Buffer>,
    private readonly label: string,
    private readonly isHex: boolean,
    private readonly options: WriteOptions,
  ) {}

  async take(input: AsyncIterable<Buffer>): Promise<void> {
    for await (const chunk of input) {
      this.readBytes += chunk.length;
      await this.takeChunk(chunk);
    }
    await this.takeChunk(undefined);
    this.isComplete = true;
  }

  private async takeChunk(chunk: Buffer | undefined): Promise<void> {
    try {
      for (const batch of this.fullBatches(chunk)) await this.write(batch);
    } finally {
      // Also the records before a bad one.
      await this.write(this.takeBatch());
    }
  }

  private *fullBatches(chunk: Buffer | undefined): Generator<Batch> {
    const { lines } = this;
    try {
      for (const line of lines.read(chunk)) {
        if (line === '') continue;
        const [key, value] = parseRecord(line, this.isHex);
        this.batch.firstLine ||= lines.lineNumber;
        this.batch.lastLine = lines.lineNumber;
        if (this.batch.puts.push({ type: 'put', key, value }) === MAX_BATCH_RECORDS) yield this.takeBatch();
      }
    } catch (error) {
      throw error instanceof ShardhostError ? this.atLine(error, lines.lineNumber) : error;
    }
  }

  private takeBatch(): Batch {
    const { batch } = this;
    this.batch = { puts: [], firstLine: 0, lastLine: 0 };
    return batch;
  }

  private async write({ puts, firstLine, lastLine }: Batch): Promise<void> {
    if (puts.length === 0) return;
    await this.keyspace.batch(puts, this.options).catch((error) => {
      throw this.atLine(error, firstLine);
    });
    this.records += puts.length;
    this.bytes += puts.reduce((sum, { key, value }) => sum + key.length + value.length, 0);
    this.lastLine = lastLine;
  }

  private atLine(error: unknown, line: number): ShardhostError {
    return toShardhostError(error, `${this.label}, line ${line}`);
  }
}
