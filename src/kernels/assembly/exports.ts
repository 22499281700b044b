// The entry point of kernels.wasm. These files are AssemblyScript, which scripts/build.mjs compiles.
//
// Nothing here allocates: the caller passes addresses. The codecs move 16 bytes at a time, so they
// may read up to 32 bytes past their input and write up to 32 bytes past their output.

export { compressLz4, compressLz4After, compressSnappy, digestDictionary } from './compress';
export { expandLz4, measureLz4 } from './lz4-expand';
export { expandSnappy, measureSnappy } from './snappy-expand';
export { xxh3 } from './xxh3';
export { xxh32 } from './xxh32';
export { xxh64 } from './xxh64';
export { xxph3, xxph3HighAddress, xxph3OfWords } from './xxph3';
