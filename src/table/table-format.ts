import type { Compression } from './compression.js';

/** How tables are written. A reader goes by what each table says of itself. */
export interface TableFormat {
  readonly compression: Compression;
  readonly dictionarySize: number;
  readonly blockSize: number;
  readonly bloomBitsPerKey: number;
  readonly partitioned: boolean;
  readonly prefixLength: number;
  readonly timestamps: boolean;
}
