/** Runs `count` copies of `lane` side by side. A lane that awaits each call keeps one in flight. */
export async function inLanes(count: number, lane: (index: number) => Promise<void>): Promise<void> {
  await Promise.all(Array.from({ length: count }, (_, index) => lane(index)));
}

/** Calls `work` on every item, with at most `concurrency` calls in flight. */
export function forEachInLanes<T>(
  items: readonly T[],
  concurrency: number,
  work: (item: T, index: number) => Promise<unknown>,
): Promise<void> {
  let next = 0;
  return inLanes(concurrency, async () => {
    for (let index = next++; index < items.length; index = next++) await work(items[index], index);
  });
}
