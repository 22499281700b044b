import { ByteWriter } from '../bytes/byte-writer.js';
import { Slice } from '../bytes/region.js';
import { corruption, systemCode } from '../errors.js';
import type { File, FileSystem } from '../io/file-system.js';
import { closeQuietly } from '../io/files.js';
import type { Kernels } from '../kernels/kernels.js';

/** Table files that hold a descriptor. When one is needed elsewhere, a clock hand closes an idle file. */
export class OpenTables {
  private readonly files: TableFile[] = [];
  private hand = 0;

  constructor(private readonly limit = Number.POSITIVE_INFINITY) {}

  get count(): number {
    return this.files.length;
  }

  /** Returns false if none is open. */
  closeOne(): boolean {
    for (; this.files.length > 0; this.hand++) {
      this.hand %= this.files.length;
      const file = this.files[this.hand];
      if (file.uses-- > 0) continue;
      file.close();
      this.hand++;
      return true;
    }
    return false;
  }

  closeAll(): void {
    while (this.closeOne());
  }

  makeRoom(): void {
    while (this.files.length >= this.limit && this.closeOne());
  }

  add(file: TableFile): number {
    return this.files.push(file) - 1;
  }

  removeAt(index: number): void {
    const last = this.files.pop() as TableFile;
    if (index === this.files.length) return;
    this.files[index] = last;
    last.index = index;
  }
}

const MAX_USES = 3;

/** A table's bytes. Its descriptor opens on demand and may be taken away between two reads. */
export class TableFile {
  /** For `OpenTables`. */
  uses = 0;
  index = -1;
  private file: File | undefined = undefined;

  constructor(
    private readonly fs: FileSystem,
    readonly path: string,
    readonly size: number,
    private readonly openTables: OpenTables,
    private readonly onClose: () => void,
  ) {}

  touch(): void {
    if (this.uses < MAX_USES) this.uses++;
  }

  /** Checks a range before anything is allocated for it. */
  checkRange(offset: number, length: number): void {
    if (!(offset >= 0 && length >= 0 && offset + length <= this.size)) {
      throw corruption(`it refers to ${length} bytes at offset ${offset}, which lie outside it`);
    }
  }

  /** Borrowed from `kernels`. */
  read(offset: number, length: number, kernels: Kernels): Slice {
    this.checkRange(offset, length);
    return this.readInto(kernels.scratch(length), offset);
  }

  readInto(into: Slice, offset: number): Slice {
    const file = this.file ?? this.open();
    if (file.read(into.region.bytes, into.start, into.length, offset) < into.length) {
      throw corruption(`it is shorter than the ${this.size} bytes that the manifest records`);
    }
    return into;
  }

  close(): void {
    if (this.file === undefined) return;
    closeQuietly(this.file);
    this.file = undefined;
    this.openTables.removeAt(this.index);
    this.onClose();
  }

  private open(): File {
    this.openTables.makeRoom();
    try {
      this.file = this.fs.open(this.path, 'read');
    } catch (error) {
      throw systemCode(error) === 'ENOENT'
        ? corruption('it is missing, though the manifest lists it')
        : error;
    }
    this.uses = 0;
    this.index = this.openTables.add(this);
    return this.file;
  }
}

const READ_AHEAD_BYTES = 24 * 1024;

/** Turns the block reads of one forward pass into a few large ones. */
export class ReadAhead {
  private readonly buffer = new ByteWriter();
  private readonly part = new Slice();
  private file: TableFile | undefined = undefined;
  private offset = 0;

  /** Borrowed until the next call. */
  read(file: TableFile, offset: number, length: number): Slice {
    if (file !== this.file || offset < this.offset || offset + length > this.offset + this.buffer.length) {
      file.checkRange(offset, length);
      this.file = undefined;
      this.buffer.reset().extend(Math.max(length, Math.min(READ_AHEAD_BYTES, file.size - offset)));
      file.readInto(this.buffer.contents(), offset);
      this.file = file;
      this.offset = offset;
    }
    return this.part.set(this.buffer.region, offset - this.offset, length);
  }
}
