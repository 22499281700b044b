import { expect, test } from 'vitest';
import { ResourcePeaks } from '../../../dist/bench/load/resource-peaks.js';

test('the peak deletion rate is that of the busiest second, not of one step', () => {
  const peaks = new ResourcePeaks();
  for (const [step, deletedBytes] of [0, 300, 300, 300, 700, 1100, 1100, 1100].entries()) {
    peaks.add(step * 500, {
      blockCache: { capacity: 1, peak: 1 },
      writeBufferManager: { limit: 1, peak: 1 },
      compactionPool: { threads: 1, peak: 1 },
      compactionIo: { rate: null, bytes: 0 },
      disk: { limit: null, used: 0 },
      openFiles: { limit: 32, used: 1 },
      // The last step is tuned down, and the limit stays that under which the peak was reached.
      deletion: { rate: step === 7 ? 10 : 1000, deletedBytes },
    });
    if (step === 1) expect(peaks.uses.deletion.peak).toBe(300);
  }
  expect(peaks.uses.deletion).toEqual({ unit: 'bytesPerSecond', peak: 800, limit: 1000 });
});
