/** The bytes of one simulated file, as readers see them and as the disk holds them. */
export class SimulatedContents {
  size = 0;
  /** A page never changes once stored, so that copies can share it. `undefined` reads as zeros. */
  pages = [];
  durableSize = 0;
  durablePages = [];
  dirty = new Set();
  /** Until it is synced. */
  lastWrite;
  syncsBegun = 0;
  newestSyncDone = 0;

  constructor(pageBytes) {
    this.pageBytes = pageBytes;
  }

  read(into, position) {
    const length = Math.max(0, Math.min(into.length, this.size - position));
    this.eachPage(position, position + length, (index, from, to, done) => {
      const page = this.pages[index];
      if (page === undefined) into.fill(0, done, done + to - from);
      else into.set(page.subarray(from, to), done);
    });
    return length;
  }

  write(bytes, position) {
    if (bytes.length === 0) return;
    const end = position + bytes.length;
    this.eachPage(position, end, (index, from, to, done) => {
      this.replacePage(index).set(bytes.subarray(done, done + to - from), from);
    });
    this.size = Math.max(this.size, end);
    this.lastWrite = { start: position, end };
  }

  truncate(size) {
    this.eachPage(size, this.size, (index, from) => {
      this.dirty.add(index);
      if (from === 0) this.pages[index] = undefined;
      else this.replacePage(index).fill(0, from);
    });
    this.size = size;
    this.lastWrite = undefined;
  }

  /** Returns the step that makes durable what is here now. */
  beginSync() {
    const number = ++this.syncsBegun;
    const { size, lastWrite } = this;
    const captured = [...this.dirty].map((index) => ({ index, page: this.pages[index] }));
    return () => {
      if (number < this.newestSyncDone) return;
      this.newestSyncDone = number;
      this.durableSize = size;
      if (this.lastWrite === lastWrite) this.lastWrite = undefined;
      for (const { index, page } of captured) {
        this.durablePages[index] = page;
        if (this.pages[index] === page) this.dirty.delete(index);
        // Truncated since the call: an older sync may have taken that hole for its own.
        else if (this.pages[index] === undefined) this.dirty.add(index);
      }
    };
  }

  /** As on Linux, the pages count as clean although the disk never got them. */
  failSync() {
    for (const index of this.dirty) {
      if (this.pages[index] !== undefined) this.dirty.delete(index);
    }
  }

  copy() {
    const shared = { pages: this.pages.slice(), durablePages: this.durablePages.slice() };
    return Object.assign(new SimulatedContents(this.pageBytes), this, shared, { dirty: new Set(this.dirty) });
  }

  /** `keptShare` is the chance that an unsynced page survives. At 0 and 1 nothing is left to chance. */
  afterPowerLoss(random, keptShare) {
    const left = new SimulatedContents(this.pageBytes);
    left.pages = this.durablePages.slice();
    for (const index of this.dirty) {
      if (random.fraction() < keptShare) left.pages[index] = this.pages[index];
    }

    let size = keptShare === 0 ? this.durableSize : this.size;
    if (keptShare > 0 && keptShare < 1) {
      size = random.pick([size, size, this.durableSize, random.between(this.durableSize, size)]);
      if (this.lastWrite !== undefined && random.fraction() < 0.5) {
        const { start, end } = this.lastWrite;
        this.eachPage(random.between(start, end), end, (index, from, to) => {
          const old = this.durablePages[index] ?? new Uint8Array(this.pageBytes);
          left.replacePage(index).set(old.subarray(from, to), from);
        });
      }
    }

    // Clears what lies past the end, which growing the file would otherwise bring back.
    left.size = left.pages.length * this.pageBytes;
    left.truncate(size);
    left.dirty.clear();
    left.durablePages = left.pages.slice();
    left.durableSize = size;
    return left;
  }

  replacePage(index) {
    const page = this.pages[index]?.slice() ?? new Uint8Array(this.pageBytes);
    this.pages[index] = page;
    this.dirty.add(index);
    return page;
  }

  /** `from` and `to` are within the page; `done` counts the range's bytes before them. */
  eachPage(start, end, visit) {
    for (let at = start; at < end; ) {
      const from = at % this.pageBytes;
      const to = Math.min(this.pageBytes, from + end - at);
      visit((at - from) / this.pageBytes, from, to, at - start);
      at += to - from;
    }
  }
}
