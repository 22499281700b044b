/** The old versions that a job must keep. */
export interface History {
  /** Ascending. Each needs the newest version at or below it. */
  readonly snapshots: readonly number[];
  /** Reads may come at this sequence and at every later one. */
  readonly keepFrom: number;
}

/** The sequences that readers hold. They pin no memory and no files, only versions of keys. */
export class Snapshots {
  /** Set while reads that have their sequence wait to be served. */
  keepFrom = Number.POSITIVE_INFINITY;
  private readonly holders = new Map<number, number>();

  hold(sequence: number): void {
    this.holders.set(sequence, (this.holders.get(sequence) ?? 0) + 1);
  }

  release(sequence: number): void {
    const holders = this.holders.get(sequence) ?? 0;
    if (holders > 1) this.holders.set(sequence, holders - 1);
    else this.holders.delete(sequence);
  }

  history(): History {
    return { snapshots: [...this.holders.keys()].sort((a, b) => a - b), keepFrom: this.keepFrom };
  }
}
