import type * as entry from '../dist/shards/index.js' with { 'resolution-mode': 'import' };

export type * from '../dist/shards/index.js' with { 'resolution-mode': 'import' };
export declare const openHost: typeof entry.openHost;
export declare const ShardhostError: typeof entry.ShardhostError;
export type ShardhostError = entry.ShardhostError;
