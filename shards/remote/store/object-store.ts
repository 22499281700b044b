/** Names one content of an object. It is opaque, and only of use to the store that gave it. */
export type ObjectVersion = string & { readonly brand: 'ObjectVersion' };

export interface ListedObject {
  readonly key: string;
  readonly bytes: number;
}

export interface SmallObject {
  readonly body: Uint8Array;
  readonly version: ObjectVersion;
}

export type WriteCondition =
  | { readonly kind: 'always' }
  | { readonly kind: 'absent' }
  | { readonly kind: 'unchanged'; readonly version: ObjectVersion };

export interface StoreCall {
  /** Ends the call, which then rejects with the signal's reason. */
  readonly signal?: AbortSignal | undefined;
}

export interface DownloadCall extends StoreCall {
  /**
   * The caller is done with each piece when it asks for the next, and the piece is then emptied. Set it for
   * long downloads: pieces that are left to the collector pile up by tens of MiB.
   */
  readonly borrows?: boolean;
}

/** Content that never changes, and that a store may read more than once, since it retries. */
export interface UploadSource {
  readonly bytes: number;
  /**
   * The stretch from `start` up to `end`, in small pieces, each borrowed until the next is asked for.
   * Whoever paces an upload does so here.
   */
  read(start: number, end: number): AsyncIterable<Uint8Array>;
}

/**
 * Objects under one remote URL. Keys are relative to it, with `/` between their parts. An object appears
 * whole or not at all, and is durable once its write resolves. `keys.ts` says what a key may hold. Since a
 * store may be a folder, no key may be the folder of another, as `a` is of `a/b`.
 *
 * A store retries what may pass, for a bounded time. Then it rejects with a `ShardhostError`, IO_ERROR or
 * TIMEOUT, that names the URL and the key and holds no credential.
 */
export interface ObjectStore {
  /** For messages: it holds no credential. */
  readonly url: string;

  get(key: string, call?: StoreCall): Promise<SmallObject | undefined>;

  /**
   * Gives the new version, or undefined when the condition does not hold. A write whose reply was lost
   * counts as done if the object then holds `body`, so rivals must write bodies that differ. If a rival has
   * replaced it by then, the answer is undefined. A write that rejects may have taken effect, or may yet.
   *
   * On S3 equal bodies have equal versions, so a record must never return to an earlier body.
   */
  put(
    key: string,
    body: Uint8Array,
    condition: WriteCondition,
    call?: StoreCall,
  ): Promise<ObjectVersion | undefined>;

  /** Streams an object of any size, in parts when it is large. On S3 each call holds one part, of 5 MiB. */
  upload(key: string, source: UploadSource, call?: StoreCall): Promise<void>;

  /**
   * Exactly the bytes from `start` up to `end`, in pieces that the caller may keep. A cut transfer goes on
   * where it stopped. An object that is missing or too short is CORRUPTION.
   */
  download(key: string, start: number, end: number, call?: DownloadCall): AsyncIterable<Uint8Array>;

  /** Every object whose key starts with `prefix`, however many, in the order of their keys. */
  list(prefix: string, call?: StoreCall): AsyncIterable<ListedObject>;

  /** A missing object is no error. */
  delete(key: string, call?: StoreCall): Promise<void>;

  /** Drops what killed uploads left under `prefix`. An upload that is running there fails. */
  dropUnfinishedUploads(prefix: string, call?: StoreCall): Promise<void>;

  /** Tries both conditions on a scratch object: some stores accept them and write regardless. */
  honoursConditions(call?: StoreCall): Promise<boolean>;

  /** Ends the calls under way, and frees the connections. */
  close(): Promise<void>;
}
