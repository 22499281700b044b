import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { copyBytes, Region, Slice } from '../bytes/region.js';
import { ShardhostError } from '../errors.js';

// @bokuweb/zstd-wasm is used for its build of libzstd alone. Its JavaScript starts asynchronously,
// which a read cannot wait for, and keeps one memory that never shrinks. The build's names are
// minified, so package.json pins the version.

interface Exports {
  f: { readonly buffer: ArrayBuffer; grow(pages: number): number };
  /** Static constructors. */
  g(): void;
  /** ZSTD_compressBound */
  i(length: number): number;
  /** ZSTD_createCCtx */
  j(): number;
  /** ZSTD_compress_usingDict */
  l(...contextOutputInputDictionaryLevel: number[]): number;
  /** ZSTD_createDCtx */
  n(): number;
  /** ZSTD_decompress_usingDict */
  q(...contextOutputInputDictionary: number[]): number;
  /** malloc */
  s(bytes: number): number;
  /** free */
  t(address: number): void;
}

export type ZstdModule = { readonly brand: 'ZstdModule' };

/** TypeScript declares this global only together with the browser's. */
declare const WebAssembly: {
  Module: new (code: Uint8Array) => ZstdModule;
  Instance: new (module: ZstdModule, imports: object) => { exports: Exports };
};

const PAGE_BYTES = 65536;
const LEVEL = 3;

export function loadZstdModule(): ZstdModule {
  const entry = createRequire(import.meta.url).resolve('@bokuweb/zstd-wasm');
  return new WebAssembly.Module(readFileSync(join(dirname(entry), 'zstd.wasm')));
}

function failure(what: string): ShardhostError {
  return new ShardhostError('IO_ERROR', `Zstandard ${what}`);
}

/**
 * libzstd with a memory of its own, for blocks of up to `capacity` bytes. The memory starts at 16 MiB,
 * resident only once touched. A result is borrowed until the next call.
 */
export class ZstdInstance {
  private readonly exports: Exports;
  private region: Region;
  private readonly areaBytes: number;
  private readonly input: number;
  private readonly output: number;
  private readonly result = new Slice();
  private compressor = 0;
  private expander = 0;
  private dictionary: Slice | undefined = undefined;
  private dictionaryAddress = 0;

  constructor(module: ZstdModule, capacity: number) {
    const stop = (): never => {
      throw failure('has aborted');
    };
    const imports = { a: stop, b: stop, c: stop, d: stop, e: (bytes: number) => this.growTo(bytes >>> 0) };
    this.exports = new WebAssembly.Instance(module, { a: imports }).exports;
    this.region = new Region(this.exports.f.buffer);
    this.exports.g();
    this.areaBytes = this.exports.i(capacity);
    this.input = allocated(this.exports.s(this.areaBytes));
    this.output = allocated(this.exports.s(this.areaBytes));
  }

  compress(block: Slice, dictionary: Slice | undefined): Slice {
    this.compressor ||= allocated(this.exports.j());
    const address = this.place(block, dictionary);
    const { compressor, output, areaBytes, input } = this;
    const length = this.exports.l(
      compressor,
      output,
      areaBytes,
      input,
      block.length,
      address,
      dictionary?.length ?? 0,
      LEVEL,
    );
    if (length < 0) throw failure(`could not compress a block (error ${-length})`);
    return this.result.set(this.region, output, length);
  }

  expand(packed: Slice, expandedLength: number, dictionary: Slice | undefined): Slice | undefined {
    this.expander ||= allocated(this.exports.n());
    const address = this.place(packed, dictionary);
    const { expander, output, input } = this;
    const length = this.exports.q(
      expander,
      output,
      expandedLength,
      input,
      packed.length,
      address,
      dictionary?.length ?? 0,
    );
    return length === expandedLength ? this.result.set(this.region, output, length) : undefined;
  }

  /** Returns the address of the dictionary, or 0. */
  private place(input: Slice, dictionary: Slice | undefined): number {
    copyBytes(input.region, input.start, input.length, this.region, this.input);
    if (dictionary === undefined) return 0;
    if (dictionary !== this.dictionary) {
      this.exports.t(this.dictionaryAddress);
      this.dictionary = undefined;
      this.dictionaryAddress = this.exports.s(dictionary.length);
      const address = allocated(this.dictionaryAddress);
      copyBytes(dictionary.region, dictionary.start, dictionary.length, this.region, address);
      this.dictionary = dictionary;
    }
    return this.dictionaryAddress;
  }

  private growTo(bytes: number): boolean {
    const memory = this.exports.f;
    memory.grow(Math.ceil((bytes - memory.buffer.byteLength) / PAGE_BYTES));
    this.region = new Region(memory.buffer);
    return true;
  }
}

function allocated(address: number): number {
  if (address === 0) throw failure('ran out of memory');
  return address;
}
