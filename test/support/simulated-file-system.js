import { resolve, sep } from 'node:path';
import { SeededRandom } from './seeded-random.js';
import { SimulatedContents } from './simulated-contents.js';
import { Directory, SimulatedTree } from './simulated-tree.js';

const KEPT_SHARES = [0, 0.1, 0.5, 0.5, 0.9, 0.99, 1];

/** An error as Node throws it. */
export function systemError(code, path) {
  return Object.assign(new Error(`${code}: simulated, '${path}'`), { code, path });
}

/**
 * A file system in memory that knows what is durable. It starts with only the root directory.
 * Its copies keep the options and the capacity, but none of the three hooks.
 */
export class SimulatedFileSystem {
  /**
   * Called before every operation with `{ kind, path }`. It may take a copy, or throw to make the
   * operation fail. `kind` is the method's name, but `create` for an `open` in that mode. `path` is
   * the one that a file was opened by, or the source of a rename.
   */
  onOperation;
  /** Gives the most bytes that a write may take. */
  shortenWrite;
  /** Picks syncs that report success and do nothing. */
  ignoreSync;
  /** For the sizes of all files together. A write takes what fits, and then fails with `ENOSPC`. */
  capacityBytes;

  tree = new SimulatedTree();
  handles = new Set();
  locked = new Set();
  syncsInFlight = [];

  /** Takes `pageBytes`, `capacityBytes`, and a `seed` for the order in which syncs in flight complete. */
  constructor(options = {}) {
    this.options = options;
    this.random = new SeededRandom(options.seed ?? 0);
    this.capacityBytes = options.capacityBytes ?? Number.POSITIVE_INFINITY;
  }

  /** A held lock counts, since a real one takes a descriptor. */
  get openFileCount() {
    return this.handles.size + this.locked.size;
  }

  /** A removed file counts until it is closed. */
  get usedBytes() {
    const files = new Set([...this.tree.files(), ...[...this.handles].map((handle) => handle.contents)]);
    return [...files].reduce((sum, file) => sum + file.size, 0);
  }

  /** A copy as a power cut now could leave it. Seed 0 keeps nothing unsynced, and seed 1 all of it. */
  afterPowerLoss(seed) {
    const random = new SeededRandom(seed);
    const keptShare = () => (seed === 0 || seed === 1 ? seed : random.pick(KEPT_SHARES));
    const damage = (file) => file.afterPowerLoss(random, keptShare());
    return this.withTree(this.tree.afterPowerLoss(random, keptShare(), damage));
  }

  /** A copy as the next process would find it: what is unsynced is there, and still unsynced. */
  afterKill() {
    return this.withTree(this.tree.copy());
  }

  open(path, mode) {
    this.announce(mode === 'create' ? 'create' : 'open', path);
    const contents = this.fileAt(path, mode === 'create');
    if (mode === 'create') contents.truncate(0);
    const isReadOnly = mode === 'read' || mode === 'direct';
    const handle = { contents };
    this.handles.add(handle);

    const begin = (kind) => {
      const changes = kind === 'write' || kind === 'truncate';
      if (!this.handles.has(handle) || (changes && isReadOnly)) throw systemError('EBADF', path);
      this.announce(kind, path);
    };
    return {
      path,
      read(into, start, length, position) {
        begin('read');
        return contents.read(span(into, start, length), position);
      },
      write: (from, start, length, position) => {
        begin('write');
        const taken = this.bytesTaken(path, length, contents.size - position);
        contents.write(span(from, start, length).subarray(0, taken), position);
        return taken;
      },
      size() {
        begin('size');
        return contents.size;
      },
      truncate(size) {
        begin('truncate');
        contents.truncate(size);
      },
      sync: () =>
        this.runSync({ kind: 'sync', path }, () => {
          try {
            begin('sync');
          } catch (error) {
            contents.failSync();
            throw error;
          }
          return contents.beginSync();
        }),
      close: () => {
        try {
          begin('close');
        } finally {
          this.handles.delete(handle);
        }
      },
    };
  }

  stat(path) {
    this.announce('stat', path);
    const inode = this.lookUp(path)?.inode;
    if (inode === undefined) return undefined;
    const isDirectory = inode instanceof Directory;
    return { isDirectory, size: isDirectory ? 0 : inode.size, hardLinks: 1 };
  }

  list(directory) {
    this.announce('list', directory);
    return [...this.directoryAt(directory).entries.keys()].sort();
  }

  makeDirectory(path) {
    this.announce('makeDirectory', path);
    const link = this.linkAt(path);
    if (link.inode !== undefined) throw systemError('EEXIST', path);
    this.tree.change({ ...link, inode: new Directory() });
  }

  removeDirectory(path) {
    this.announce('removeDirectory', path);
    if (this.directoryAt(path).entries.size > 0) throw systemError('ENOTEMPTY', path);
    this.tree.change({ ...this.linkAt(path), inode: undefined });
  }

  remove(path) {
    this.announce('remove', path);
    this.fileAt(path, false);
    this.tree.change({ ...this.linkAt(path), inode: undefined });
  }

  rename(from, to) {
    this.announce('rename', from);
    const source = this.linkAt(from);
    const target = this.linkAt(to);
    if (source.inode === undefined) throw systemError('ENOENT', from);
    if (source.inode === target.inode) return;
    if (source.inode instanceof Directory) {
      if (resolve(to).startsWith(resolve(from) + sep)) throw systemError('EINVAL', to);
      if (target.inode && this.directoryAt(to).entries.size > 0) throw systemError('ENOTEMPTY', to);
    } else if (target.inode instanceof Directory) {
      throw systemError('EISDIR', to);
    }
    this.tree.change({ ...source, inode: undefined }, { ...target, inode: source.inode });
  }

  /** `stat` does not count the names, and after a power cut each has contents of its own. */
  link(from, to) {
    this.announce('link', from);
    const inode = this.fileAt(from, false);
    const target = this.linkAt(to);
    if (target.inode !== undefined) throw systemError('EEXIST', to);
    this.tree.change({ ...target, inode });
  }

  syncDirectory(path) {
    return this.runSync({ kind: 'syncDirectory', path }, () => {
      this.announce('syncDirectory', path);
      return this.tree.beginSync(this.directoryAt(path));
    });
  }

  tryLock(path) {
    this.announce('tryLock', path);
    const contents = this.fileAt(path, true);
    if (this.locked.has(contents)) return undefined;
    this.locked.add(contents);
    let isHeld = true;
    return {
      release: () => {
        if (!isHeld) throw systemError('EBADF', path);
        isHeld = false;
        this.locked.delete(contents);
        this.announce('release', path);
      },
    };
  }

  announce(kind, path) {
    this.onOperation?.({ kind, path });
  }

  withTree(tree) {
    const copy = new SimulatedFileSystem({ ...this.options, capacityBytes: this.capacityBytes });
    copy.tree = tree;
    return copy;
  }

  /** `begin` runs at once, and the step that it returns just before the promise resolves. */
  async runSync(operation, begin) {
    const complete = begin();
    const isIgnored = this.ignoreSync?.(operation);
    await new Promise((done) => {
      this.syncsInFlight.push(done);
      setImmediate(() =>
        this.syncsInFlight.splice(this.random.between(0, this.syncsInFlight.length - 1), 1)[0](),
      );
    });
    if (!isIgnored) complete();
  }

  bytesTaken(path, length, bytesToEnd) {
    const wanted = Math.min(length, this.shortenWrite?.({ path, length }) ?? length);
    if (wanted === 0 || this.capacityBytes === Number.POSITIVE_INFINITY) return wanted;
    const room = bytesToEnd + Math.max(0, this.capacityBytes - this.usedBytes);
    if (room <= 0) throw systemError('ENOSPC', path);
    return Math.min(wanted, room);
  }

  /** `undefined` if the parent directory is missing. */
  lookUp(path) {
    const { root } = this.tree;
    let link = { directory: root, name: '', inode: root };
    for (const name of resolve(path).split(sep).slice(1).filter(Boolean)) {
      if (link.inode === undefined) return undefined;
      if (!(link.inode instanceof Directory)) throw systemError('ENOTDIR', path);
      link = { directory: link.inode, name, inode: link.inode.entries.get(name) };
    }
    return link;
  }

  linkAt(path) {
    const link = this.lookUp(path);
    if (link === undefined) throw systemError('ENOENT', path);
    return link;
  }

  directoryAt(path) {
    const { inode } = this.linkAt(path);
    if (inode instanceof Directory) return inode;
    throw systemError(inode === undefined ? 'ENOENT' : 'ENOTDIR', path);
  }

  fileAt(path, mayCreate) {
    const link = this.linkAt(path);
    if (link.inode instanceof Directory) throw systemError('EISDIR', path);
    if (link.inode !== undefined) return link.inode;
    if (!mayCreate) throw systemError('ENOENT', path);
    const inode = new SimulatedContents(this.options.pageBytes ?? 256);
    this.tree.change({ ...link, inode });
    return inode;
  }
}

/** Refuses a range outside the buffer, as Node does. */
function span(bytes, start, length) {
  if (start < 0 || length < 0 || start + length > bytes.length)
    throw new RangeError('range outside the buffer');
  return bytes.subarray(start, start + length);
}
