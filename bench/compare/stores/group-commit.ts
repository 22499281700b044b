import { setImmediate } from 'node:timers/promises';

/**
 * Lets writers share commits, one at a time. The function that it returns waits for a `commit` that
 * begins after the call. Once one has failed, so do all that follow.
 */
export function groupCommit(commit: () => Promise<void>): () => Promise<void> {
  let newest = Promise.resolve();
  let isGathering = false;

  async function commitAfter(previous: Promise<void>): Promise<void> {
    await previous;
    // The writers that the previous commit released get to join this one.
    await setImmediate();
    isGathering = false;
    await commit();
  }

  return () => {
    if (!isGathering) {
      isGathering = true;
      newest = commitAfter(newest);
    }
    return newest;
  };
}
