import { messageOf, systemCode } from '../../../src/errors.js';
import type { CancelTimer, Clock } from '../../../src/io/clock.js';
import type { FileSystem } from '../../../src/io/file-system.js';
import { readSideHead, retiredSideFiles } from '../../side-files.js';
import type { ObjectStore } from '../store/object-store.js';
import { isCopy } from './side-file.js';
import { hasVanished } from './store-folder.js';

const DELETIONS_AT_ONCE = 8;
const FIRST_DELAY_MS = 500;
const LONGEST_DELAY_MS = 60_000;

export async function hasObject(store: ObjectStore, key: string): Promise<boolean> {
  try {
    for await (const _ of store.download(key, 0, 1));
    return true;
  } catch (error) {
    if (systemCode(error) === 'CORRUPTION') return false;
    throw error;
  }
}

/** Deletes the objects of obsolete side files, and then those files. What it cannot do now, it tries again. */
export class Reaper {
  /** Side files on another device than the root, which stay where they are. */
  private readonly strays = new Set<string>();
  private last: Promise<void> = Promise.resolve();
  private next: Promise<void> | undefined = undefined;
  private delayMs = FIRST_DELAY_MS;
  private cancelTimer: CancelTimer | undefined = undefined;
  private isFailing = false;
  private hasMetCopy = false;

  constructor(
    private readonly fs: FileSystem,
    private readonly clock: Clock,
    private readonly root: string,
    private readonly store: () => Promise<ObjectStore>,
    private readonly warn: (message: string) => void,
  ) {}

  /** Resolves after a whole pass over what is obsolete by now. It never rejects. */
  reap(stray?: string): Promise<void> {
    if (stray !== undefined) this.strays.add(stray);
    this.next ??= this.last.then(() => {
      this.next = undefined;
      return this.pass();
    });
    this.last = this.next;
    return this.next;
  }

  private async pass(): Promise<void> {
    this.cancelTimer?.();
    let isDone = true;
    try {
      const paths = [...retiredSideFiles(this.fs, this.root), ...this.strays];
      for (let at = 0; at < paths.length; at += DELETIONS_AT_ONCE) {
        const some = paths.slice(at, at + DELETIONS_AT_ONCE).map((path) => this.remove(path));
        for (const outcome of await Promise.allSettled(some)) {
          if (outcome.status === 'fulfilled') isDone &&= outcome.value;
          else if (systemCode(outcome.reason) !== 'UNSUPPORTED') throw outcome.reason;
        }
      }
      this.isFailing = false;
    } catch (error) {
      if (!this.isFailing)
        this.warn(`cannot delete obsolete remote tables, and will try again: ${messageOf(error)}`);
      this.isFailing = true;
      isDone = false;
    }
    this.delayMs = isDone ? FIRST_DELAY_MS : Math.min(2 * this.delayMs, LONGEST_DELAY_MS);
    if (!isDone) this.cancelTimer = this.clock.after(this.delayMs, () => void this.reap());
  }

  /** Returns false if a backup still needs the object, or the store's folder is away. */
  private async remove(path: string): Promise<boolean> {
    const { fs } = this;
    const found = fs.stat(path);
    if (found !== undefined) {
      if (found.hardLinks > 1) return false;
      // With a torn head, the upload had not begun.
      const head = readSideHead(fs, path);
      if (head !== undefined) {
        const store = await this.store();
        // It waits for a host that has the remote which holds it.
        if (head.url !== store.url && !(await hasObject(store, head.key))) return true;
        if (head.url === store.url && (await isCopy(path, head))) this.spare(store, head.key);
        else {
          await store.delete(head.key);
          await store.dropUnfinishedUploads(head.key);
          if (await hasVanished(store)) return false;
        }
      }
      fs.remove(path);
    }
    this.strays.delete(path);
    return true;
  }

  private spare({ url }: ObjectStore, key: string): void {
    if (!this.hasMetCopy)
      this.warn(`a copied folder leaves its obsolete tables to its original, such as ${url}/${key}`);
    this.hasMetCopy = true;
  }
}
