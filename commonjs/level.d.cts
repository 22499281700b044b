import type * as entry from '../dist/shards/level/index.js' with { 'resolution-mode': 'import' };

export type * from '../dist/shards/level/index.js' with { 'resolution-mode': 'import' };
export declare const ShardLevel: typeof entry.ShardLevel;
export type ShardLevel<Key = string, Value = string> = entry.ShardLevel<Key, Value>;
