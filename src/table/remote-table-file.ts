import type { Slice } from '../bytes/region.js';
import { ShardhostError } from '../errors.js';
import { filePath } from '../file-names.js';
import type { FileSystem } from '../io/file-system.js';
import type { RemotePlace } from '../manifest/version-edit.js';
import { type OpenTables, TableFile } from './table-file.js';

/** The stretches of remote tables that have been fetched. */
export interface FetchedRanges {
  /** Fills `into`, or returns false. It never waits. */
  read(key: string, offset: number, into: Slice): boolean;
}

/** Ends a read that needs bytes from the remote. Whoever made the read fetches them, and makes it again. */
export class RangeMiss extends ShardhostError {
  constructor(
    readonly place: RemotePlace,
    readonly start: number,
    readonly end: number,
  ) {
    super('IO_ERROR', `the bytes at offset ${start} of ${place.url}/${place.key} have not been fetched`);
  }
}

interface Surroundings {
  readonly fs: FileSystem;
  readonly directory: string;
  readonly openTables: OpenTables;
  readonly remote?: FetchedRanges | undefined;
}

/** A table whose data blocks are in the remote. Its `path` is its side file, which ends with the rest of it. */
export class RemoteTableFile extends TableFile {
  private readonly ranges: FetchedRanges | undefined;

  constructor(
    { fs, directory, openTables, remote }: Surroundings,
    private readonly place: RemotePlace,
    size: number,
    onClose: () => void,
  ) {
    super(fs, filePath(directory, 'side', place.sideNumber), size, openTables, onClose);
    this.ranges = remote;
  }

  override readInto(into: Slice, offset: number): Slice {
    const { place } = this;
    if (offset >= place.dataBytes) return super.readInto(into, place.sideBytes - (this.size - offset));
    if (this.ranges?.read(place.key, offset, into)) return into;
    throw new RangeMiss(place, offset, offset + into.length);
  }
}
