import { randomUUID } from 'node:crypto';
import { type FileHandle, lstat, open, rename, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { ShardhostError, systemCode, toShardhostError } from '../src/errors.js';

const WRITE_FAILURES: ReadonlyMap<string | undefined, string> = new Map([
  ['ENOENT', 'its folder does not exist'],
  ['EISDIR', 'it is a folder'],
  ['EACCES', 'there is no permission'],
]);

export function writeFailure(file: string, error: unknown): ShardhostError {
  const reason = WRITE_FAILURES.get(systemCode(error));
  if (reason !== undefined)
    return new ShardhostError('IO_ERROR', `cannot write ${file}: ${reason}`, { cause: error });
  const code = toShardhostError(error).code;
  return new ShardhostError(code, `cannot write ${file}: ${(error as Error).message}`, { cause: error });
}

/** A file that takes its name only once it is whole, so that a failure leaves an older one as it was. */
export class ReplacementFile implements AsyncDisposable {
  static async open(path: string): Promise<ReplacementFile> {
    try {
      const existing = await lstat(path).catch(() => undefined);
      // A device, a pipe or a link has to stay what it is.
      if (existing?.isFile() === false) return new ReplacementFile(await open(path, 'w'), path, undefined);
      const draft = join(dirname(path), `.shardhost-${randomUUID()}.partial`);
      return new ReplacementFile(await open(draft, 'wx', existing?.mode), path, draft);
    } catch (error) {
      throw writeFailure(path, error);
    }
  }

  private constructor(
    private readonly handle: FileHandle,
    private readonly path: string,
    private readonly draft: string | undefined,
  ) {}

  async write(text: string): Promise<void> {
    await this.handle.writeFile(text).catch((error) => {
      throw systemCode(error) === 'EPIPE' ? error : writeFailure(this.path, error);
    });
  }

  async commit(): Promise<void> {
    if (this.draft === undefined) return;
    try {
      await this.handle.sync();
      await this.handle.close();
      await rename(this.draft, this.path);
    } catch (error) {
      throw writeFailure(this.path, error);
    }
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.handle.close();
    if (this.draft !== undefined) await rm(this.draft, { force: true });
  }
}
