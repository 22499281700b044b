// What every fuzzer demands of a reader: a coded refusal or an answer, in bounded steps and memory.
import assert from 'node:assert/strict';
import { Region } from '../../dist/src/bytes/region.js';
import { ShardhostError } from '../../dist/src/errors.js';
import { Kernels } from '../../dist/src/kernels/kernels.js';

/** The fuzzed files are far smaller. */
const MAX_ALLOCATION_BYTES = 2 * 1024 * 1024;

export function assertRefusal(error) {
  const isCoded = error instanceof ShardhostError && ['CORRUPTION', 'UNSUPPORTED'].includes(error.code);
  if (!isCoded) throw error;
  if (error.cause !== undefined) assertRefusal(error.cause);
}

function limitAllocations(owner, method) {
  const original = owner[method];
  owner[method] = function limited(length) {
    assert.ok(length <= MAX_ALLOCATION_BYTES, `a reader asked for ${length} bytes`);
    return original.call(this, length);
  };
  return () => {
    owner[method] = original;
  };
}

/**
 * Runs `round` so many times, and counts those that read to the end and those that were refused.
 * It patches two allocators meanwhile, so nothing else may run on this thread.
 */
export async function runRounds(name, seed, rounds, round) {
  const outcomes = { read: 0, refused: 0 };
  const restorers = [
    limitAllocations(Region, 'allocate'),
    limitAllocations(Kernels.prototype, 'workspaceFor'),
  ];
  try {
    for (let index = 0; index < rounds; index++) {
      try {
        await round();
        outcomes.read++;
      } catch (error) {
        try {
          assertRefusal(error);
        } catch (cause) {
          throw new Error(`${name}(${seed}) failed in round ${index}: ${cause.message}`, { cause });
        }
        outcomes.refused++;
      }
    }
  } finally {
    for (const restore of restorers) restore();
  }
  return outcomes;
}
