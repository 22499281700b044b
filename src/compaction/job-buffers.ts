import type { Kernels } from '../kernels/kernels.js';
import { TableBuilder, type TableFormat, type TableSink } from '../table/table-builder.js';
import { ReadAhead } from '../table/table-file.js';

const MAX_SPARE_READ_AHEADS = 48;
const MAX_SPARE_BUILDERS = 6;

/** A builder whose bytes go wherever its present job says. */
export class ReusableBuilder {
  readonly builder: TableBuilder;
  sink: TableSink = () => {};

  constructor(
    readonly format: TableFormat,
    kernels: Kernels,
  ) {
    this.builder = new TableBuilder(format, kernels, (bytes, position) => this.sink(bytes, position));
  }
}

/**
 * Hands the buffers of a thread's finished jobs to its next ones. A job makes so little garbage on
 * the heap that dropped buffers would pile up by the tens of megabytes before a collection.
 */
export class JobBuffers {
  private readonly builders: ReusableBuilder[] = [];
  private readonly readAheads: ReadAhead[] = [];

  constructor(readonly kernels: Kernels) {}

  takeBuilder(format: TableFormat): ReusableBuilder {
    const index = this.builders.findLastIndex(
      (spare) => JSON.stringify(spare.format) === JSON.stringify(format),
    );
    return index < 0 ? new ReusableBuilder(format, this.kernels) : this.builders.splice(index, 1)[0];
  }

  takeReadAhead(): ReadAhead {
    return this.readAheads.pop() ?? new ReadAhead();
  }

  /** Only after a job that finished, whose builder holds no half of a table. */
  giveBack(builder: ReusableBuilder, readAheads: readonly ReadAhead[]): void {
    builder.builder.forgetOrder();
    builder.sink = () => {};
    if (this.builders.push(builder) > MAX_SPARE_BUILDERS) this.builders.shift();
    this.readAheads.push(...readAheads.slice(0, MAX_SPARE_READ_AHEADS - this.readAheads.length));
  }
}
