import type { Encoded } from '../api/encodings.js';
import type { Host } from '../api/host.js';
import type { KeyspaceHandle } from '../api/keyspace.js';
import type { Place } from '../api/place.js';
import type { Keyspace, Shard } from '../api/types.js';
import { CallLine } from './call-line.js';
import type { CallOptions, Format } from './options.js';

export type RawKeyspace = Keyspace<Encoded, Encoded>;

/** What an open `ShardLevel` has of its shard. Making one throws `SHARD_NOT_FOUND`. */
export class Connection {
  readonly shard: Shard<Encoded, Encoded>;
  readonly line: CallLine;
  private readonly handles: Record<Format, Record<Format, RawKeyspace>>;

  constructor(host: Host, name: string, family: string) {
    const shard = host.shard<Encoded, Encoded>(name);
    const withKeys = (keyEncoding: Format): Record<Format, RawKeyspace> =>
      byFormat((valueEncoding) => shard.family(family, { keyEncoding, valueEncoding }));
    this.shard = shard;
    this.handles = byFormat(withKeys);
    // The class comes from the handle: this folder is also built as CommonJS, and so imports only types.
    const place = (shard.constructor as typeof KeyspaceHandle).placeOf(shard) as Place;
    this.line = new CallLine(place.entry.load);
  }

  /** The handle that decodes as `options` ask. Any of them takes both strings and bytes. */
  keyspace(options?: CallOptions): RawKeyspace {
    return this.handles[options?.keyEncoding ?? 'buffer'][options?.valueEncoding ?? 'buffer'];
  }
}

function byFormat<T>(make: (format: Format) => T): Record<Format, T> {
  return { utf8: make('utf8'), buffer: make('buffer'), view: make('view') };
}
