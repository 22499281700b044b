import { build, type Histogram } from 'hdr-histogram-js';

/** Latencies in whole microseconds, to within 1%. */
export class Latencies {
  private readonly histogram: Histogram = build({ numberOfSignificantValueDigits: 2, bitBucketSize: 64 });

  get count(): number {
    return this.histogram.totalCount;
  }

  record(latencyMs: number): void {
    this.histogram.recordValue(Math.max(1, Math.round(latencyMs * 1000)));
  }

  add(other: Latencies): void {
    this.histogram.add(other.histogram);
  }

  reset(): void {
    this.histogram.reset();
  }

  percentileMs(percentile: number): number {
    return this.histogram.getValueAtPercentile(percentile) / 1000;
  }
}
