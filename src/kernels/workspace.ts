import { readFileSync } from 'node:fs';
import { copyBytes, Region, Slice } from '../bytes/region.js';

/** What assembly/exports.ts exports. Booleans come back as 0 or 1, and hashes as signed. */
export interface KernelFunctions {
  compressLz4(input: number, length: number, output: number): number;
  compressLz4After(dictionary: number, digest: number, input: number, length: number, output: number): number;
  digestDictionary(dictionary: number, length: number, digest: number): void;
  compressSnappy(input: number, length: number, output: number): number;
  expandLz4(input: number, length: number, output: number, outputLength: number, history: number): number;
  measureLz4(input: number, length: number, outputLength: number, history: number): number;
  expandSnappy(input: number, length: number, output: number, outputLength: number): number;
  measureSnappy(input: number, length: number, outputLength: number): number;
  xxh3(input: number, length: number): number;
  xxh32(input: number, length: number): number;
  xxh64(input: number, length: number): number;
  xxph3(input: number, length: number): number;
  xxph3OfWords(head0: number, head1: number, tail0: number, tail1: number, length: number): number;
  xxph3HighAddress(): number;
}

export type KernelModule = { readonly brand: 'KernelModule' };

/** TypeScript declares this global only together with the browser's. */
declare const WebAssembly: {
  Module: new (code: Uint8Array) => KernelModule;
  Memory: new (pages: { initial: number; maximum: number }) => { buffer: ArrayBuffer };
  Instance: new (module: KernelModule, imports: object) => { exports: KernelFunctions };
};

const PAGE_BYTES = 65536;
/** Room for the kernels' wide reads and writes to run over. */
const SLACK_BYTES = 64;
const SCRATCH_START = PAGE_BYTES;
/** As far back as an LZ4 match reaches, and so all of a dictionary that counts. */
export const LZ4_WINDOW_BYTES: number = 64 * 1024;
/** The size of the table in assembly/compress.ts. */
const DIGEST_BYTES = 32 * 1024;

export function loadKernelModule(): KernelModule {
  // The path also holds from the threads' bundles, which lie as deep as this file.
  return new WebAssembly.Module(readFileSync(new URL('../../src/kernels/kernels.wasm', import.meta.url)));
}

/**
 * An instance of the kernels with a memory of its own:
 *
 *     static data (one page) ‖ scratch ‖ digest ‖ window ‖ input ‖ window ‖ output
 *
 * Scratch, input and output take `capacity` bytes each, and a window holds an LZ4 dictionary. All is
 * resident only once touched. The memory never grows: that would detach
 * its buffer, after which V8 checks every typed array access in the thread.
 */
export class Workspace {
  readonly functions: KernelFunctions;
  readonly region: Region;
  readonly outputStart: number;
  private readonly inputStart: number;
  private inputDictionary: Slice | undefined = undefined;
  private outputDictionary: Slice | undefined = undefined;
  private readonly scratchSlice = new Slice();
  private readonly outputSlice = new Slice();

  constructor(module: KernelModule, capacity: number) {
    const areaBytes = (Math.ceil(capacity / SLACK_BYTES) + 1) * SLACK_BYTES;
    const worstGrowth = Math.ceil(capacity / 64) + 16;
    this.inputStart = SCRATCH_START + areaBytes + DIGEST_BYTES + LZ4_WINDOW_BYTES;
    this.outputStart = this.inputStart + areaBytes + LZ4_WINDOW_BYTES;
    const pages = Math.ceil((this.outputStart + areaBytes + worstGrowth) / PAGE_BYTES);
    const memory = new WebAssembly.Memory({ initial: pages, maximum: pages });
    this.functions = new WebAssembly.Instance(module, { env: { memory } }).exports;
    this.region = new Region(memory.buffer);
  }

  /** The address of the bytes, which are copied to the input area unless they lie in the scratch. */
  place(from: Region, start: number, length: number): number {
    if (from.memory === this.region.memory && from.start + start < this.inputStart) return from.start + start;
    copyBytes(from, start, length, this.region, this.inputStart);
    return this.inputStart;
  }

  /** Like `place`, a word at a time. */
  placeKey(view: DataView, start: number, length: number): number {
    const target = this.region.view;
    const address = this.inputStart;
    let done = 0;
    for (; done + 4 <= length; done += 4)
      target.setInt32(address + done, view.getInt32(start + done, true), true);
    for (; done < length; done++) target.setUint8(address + done, view.getUint8(start + done));
    return address;
  }

  compressLz4After(dictionary: Slice, from: Region, start: number, length: number): Slice {
    const { functions, inputStart } = this;
    const history = Math.min(dictionary.length, LZ4_WINDOW_BYTES);
    const digest = inputStart - LZ4_WINDOW_BYTES - DIGEST_BYTES;
    if (dictionary !== this.inputDictionary) {
      this.placeEnd(dictionary, history, inputStart);
      functions.digestDictionary(inputStart - history, history, digest);
      this.inputDictionary = dictionary;
    }
    copyBytes(from, start, length, this.region, inputStart);
    return this.output(
      functions.compressLz4After(inputStart - history, digest, inputStart, length, this.outputStart),
    );
  }

  /** Puts the last `history` bytes of the dictionary just before the output. */
  placeHistory(dictionary: Slice, history: number): void {
    if (dictionary !== this.outputDictionary) this.placeEnd(dictionary, history, this.outputStart);
    this.outputDictionary = dictionary;
  }

  scratch(length: number): Slice {
    return this.scratchSlice.set(this.region, SCRATCH_START, length);
  }

  output(length: number): Slice {
    return this.outputSlice.set(this.region, this.outputStart, length);
  }

  private placeEnd(from: Slice, length: number, end: number): void {
    copyBytes(from.region, from.start + from.length - length, length, this.region, end - length);
  }
}
