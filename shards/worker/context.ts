import type { CompressedCache } from '../../resource/block-cache/compressed-cache.js';
import type { SharedCache } from '../../resource/block-cache/shared-cache.js';
import type { Ledger } from '../../resource/ledger.js';
import type { ByteWriter } from '../../src/bytes/byte-writer.js';
import type { ThreadTools } from '../../src/thread-tools.js';
import type { Platform } from '../platform.js';
import type { MemtableWindows } from '../transport/memtable-windows.js';
import type { CallerApi, CoordinatorServices } from '../transport/protocol.js';
import type { Rpc } from '../transport/rpc.js';
import type { BackgroundSync } from './background-sync.js';
import type { Descriptors } from './descriptors.js';
import type { EngineSlots } from './engine-slots.js';
import type { OverflowSegments } from './overflow-memory.js';
import type { Replies } from './replies.js';
import type { WriteTranslator } from './scoped-calls.js';
import type { SyncLine } from './sync-line.js';
import type { SyncWaves } from './sync-waves.js';
import { RemoteLine } from './tier/remote-line.js';
import type { TransactionLoad } from './transactions/room.js';
/** What all the shards of one worker share. */
export interface WorkerContext extends Platform {
  readonly root: string;
  readonly remoteUrl: string | undefined;
  readonly ledger: Ledger;
  readonly cache: SharedCache;
  readonly compressed: CompressedCache;
  readonly tools: ThreadTools;
  readonly overflow: OverflowSegments;
  readonly descriptors: Descriptors;
  readonly slots: EngineSlots;
  readonly backgroundSync: BackgroundSync;
  readonly syncLine: SyncLine;
  readonly syncWaves: SyncWaves;
  readonly coordinator: Rpc<CoordinatorServices>;
  readonly caller: Rpc<CallerApi>;
  readonly replies: Replies;
  readonly transactionLoad: TransactionLoad;
  readonly translator: WriteTranslator;
  /** For the page of a scan. */
  readonly page: ByteWriter;
  /** See `remoteLineOf`. */
  remoteLine: RemoteLine | undefined;
  /** Set once the caller's thread reads through them. */
  windows: MemtableWindows | undefined;
  /** The host is closing. */
  isClosing: boolean;
  /** Makes sure that the worker's loop runs soon, to send replies and give turns. */
  wake(): void;
}

export function remoteLineOf(context: WorkerContext): RemoteLine {
  context.remoteLine ??= new RemoteLine(context.clock, context.caller);
  return context.remoteLine;
}
