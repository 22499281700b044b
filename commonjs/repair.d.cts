import type * as entry from '../dist/shards/repair.js' with { 'resolution-mode': 'import' };

export type * from '../dist/shards/repair.js' with { 'resolution-mode': 'import' };
export declare const verifyShards: typeof entry.verifyShards;
export declare const salvageShard: typeof entry.salvageShard;
