export class Directory {
  entries = new Map();
  durableEntries = new Map();
}

function apply(entries, { name, inode }) {
  if (inode === undefined) entries.delete(name);
  else entries.set(name, inode);
}

/** The names of a simulated file system, and the changes to them that are not yet durable. */
export class SimulatedTree {
  constructor(root = new Directory(), pending = []) {
    this.root = root;
    this.pending = pending;
  }

  /**
   * A create, remove or rename, which a power cut keeps whole or not at all. Each link,
   * `{ directory, name, inode }`, points a name at an inode or at nothing.
   */
  change(...links) {
    for (const link of links) apply(link.directory.entries, link);
    this.pending.push({ links, unsyncedIn: new Set(links.map((link) => link.directory)) });
  }

  /** Returns the step that makes durable what is in the directory now. */
  beginSync(directory) {
    const covered = this.pending.filter((change) => change.unsyncedIn.has(directory));
    return () => {
      for (const change of covered) change.unsyncedIn.delete(directory);
      const durable = new Set(this.select((change) => change.unsyncedIn.size === 0));
      for (const { links } of durable) {
        for (const link of links) apply(link.directory.durableEntries, link);
      }
      this.pending = this.pending.filter((change) => !durable.has(change));
    };
  }

  files(directory = this.root) {
    return [...directory.entries.values()].flatMap((inode) =>
      inode instanceof Directory ? this.files(inode) : [inode],
    );
  }

  copy() {
    const copies = new Map();
    function copyOf(inode) {
      if (!copies.has(inode)) {
        if (inode instanceof Directory) {
          const copy = new Directory();
          copies.set(inode, copy);
          for (const [name, child] of inode.entries) copy.entries.set(name, copyOf(child));
          for (const [name, child] of inode.durableEntries) copy.durableEntries.set(name, copyOf(child));
        } else {
          copies.set(inode, inode.copy());
        }
      }
      return copies.get(inode);
    }
    const pending = this.pending.map(({ links, unsyncedIn }) => ({
      links: links.map(({ directory, name, inode }) => ({
        directory: copyOf(directory),
        name,
        inode: inode && copyOf(inode),
      })),
      unsyncedIn: new Set([...unsyncedIn].map(copyOf)),
    }));
    return new SimulatedTree(copyOf(this.root), pending);
  }

  /** `keptShare` is the chance that an unsynced change survives. */
  afterPowerLoss(random, keptShare, damage) {
    const kept = this.select(() => random.fraction() < keptShare).flatMap((change) => change.links);
    const rebuild = (directory) => {
      const entries = new Map(directory.durableEntries);
      for (const link of kept) if (link.directory === directory) apply(entries, link);
      const left = new Directory();
      for (const [name, inode] of entries) {
        const child = inode instanceof Directory ? rebuild(inode) : damage(inode);
        left.entries.set(name, child);
        left.durableEntries.set(name, child);
      }
      return left;
    };
    return new SimulatedTree(rebuild(this.root));
  }

  /**
   * The chosen changes in order, with every earlier one that touches the same name. Without those,
   * forgetting a rename could leave its file under both names or neither.
   */
  select(isChosen) {
    const touched = new Map();
    const selected = [];
    for (const change of this.pending.toReversed()) {
      const isNeeded = change.links.some(({ directory, name }) => touched.get(directory)?.has(name));
      if (!isNeeded && !isChosen(change)) continue;
      selected.push(change);
      for (const { directory, name } of change.links) {
        touched.set(directory, (touched.get(directory) ?? new Set()).add(name));
      }
    }
    return selected.reverse();
  }
}
