export const SCAN_STEP_ENTRIES = 1000;

export interface LevelIterator {
  nextv(size: number): Promise<[Buffer, Buffer][]>;
  all(): Promise<[Buffer, Buffer][]>;
  close(): Promise<void>;
}

/** For a short range: `all` reads it and closes the iterator in one call. */
export async function scanAtOnce(
  iterator: LevelIterator,
  visit: (key: Buffer, value: Buffer) => void,
): Promise<void> {
  for (const entry of await iterator.all()) visit(entry[0], entry[1]);
}

export async function scanInSteps(
  iterator: LevelIterator,
  visit: (key: Buffer, value: Buffer) => void,
): Promise<void> {
  for (;;) {
    const entries = await iterator.nextv(SCAN_STEP_ENTRIES);
    if (entries.length === 0) return iterator.close();
    for (const entry of entries) visit(entry[0], entry[1]);
  }
}
