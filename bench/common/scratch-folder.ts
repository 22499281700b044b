import { mkdirSync, mkdtempSync, rmdirSync, rmSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';

/** A new, empty folder inside `parent`. Disposing of it also removes the parents that it had to make. */
export class ScratchFolder implements Disposable {
  readonly path: string;
  private readonly firstMadeParent: string | undefined;

  constructor(parent: string, prefix: string) {
    this.firstMadeParent = mkdirSync(resolve(parent), { recursive: true });
    this.path = mkdtempSync(join(resolve(parent), prefix));
  }

  [Symbol.dispose](): void {
    rmSync(this.path, { recursive: true, force: true, maxRetries: 3 });
    if (this.firstMadeParent === undefined) return;
    try {
      let folder = this.path;
      while (folder !== this.firstMadeParent) {
        folder = dirname(folder);
        rmdirSync(folder);
      }
    } catch {
      // Someone else has put files there in the meantime, so the folder is theirs now.
    }
  }
}
