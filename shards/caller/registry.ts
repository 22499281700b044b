import type { ShardOptionsPatch } from '../../config/shard-options.js';
import { Field, HOST, type Ledger, type Owner } from '../../resource/ledger.js';
import type { ErrorData } from '../../src/errors.js';
import type { Catalog } from '../catalog.js';
import { shardPath } from '../root-layout.js';
import type { CallerApi, ShardSpec } from '../transport/protocol.js';
import type { CallGate } from './call-gate.js';
import { enterPoolLimits, enterShardLimits, type Settings } from './settings.js';
import { ShardEntry } from './shard-entry.js';
import type { Threads } from './threads.js';

/** The shards and groups of a host by name, with their rows in the ledger. */
export class Registry {
  readonly shards = new Map<string, ShardEntry>();
  readonly groups = new Map<string, Owner>();
  /** Folders whose catalog record cannot be read, until someone names their shard. */
  private readonly damaged = new Map<string, ErrorData>();
  private readonly freeRows: Owner[] = [];
  private lastRow: number = HOST;

  constructor(
    public settings: Settings,
    private readonly ledger: Ledger,
    private readonly gate: CallGate,
    private readonly threads: Threads,
    private readonly logger: CallerApi,
  ) {}

  /** Writes the limits of the host and of every group to the ledger. */
  enterLimits(): void {
    const { resources, groups } = this.settings;
    const isCharged = resources.writeBufferManager.chargeToCache;
    enterPoolLimits(this.ledger, HOST, resources, isCharged);
    for (const [name, limits] of groups) {
      const row = this.groups.get(name) ?? this.newRow(HOST);
      this.groups.set(name, row);
      this.ledger.set(row, Field.isGroup, 1);
      enterPoolLimits(this.ledger, row, limits, isCharged);
    }
  }

  /** Takes in the shards that the config declares and those that the catalog has. */
  load({ records, damaged }: Catalog): void {
    const recorded = new Map(records.map(({ name, options }) => [name, options]));
    for (const [path, error] of damaged) {
      this.damaged.set(path, error);
      this.logger.log('error', `a shard cannot be used: ${error.message}`);
    }
    for (const name of new Set([...this.settings.config.shards.keys(), ...recorded.keys()])) {
      this.add(name, recorded.get(name) ?? {}, recorded.has(name));
    }
  }

  /** Also finds a shard that is known only by its folder, so that its calls can report the damage. */
  find(name: string): ShardEntry | undefined {
    const known = this.shards.get(name);
    if (known !== undefined || this.damaged.size === 0) return known;
    return this.damaged.has(shardPath(this.settings.config.dir, name))
      ? this.add(name, {}, false)
      : undefined;
  }

  add(name: string, created: ShardOptionsPatch, isWritten: boolean): ShardEntry {
    const { dir, shards } = this.settings.config;
    const ownPath = shards.get(name)?.path;
    const path = ownPath ?? shardPath(dir, name);
    const record = ownPath === undefined ? { options: created, isWritten } : undefined;
    const spec = this.resolve({ name, path, record, damage: this.damaged.get(path) });
    const entry = new ShardEntry(this.newRow(spec.parent), spec, this.gate, this.threads);
    enterShardLimits(this.ledger, entry.owner, spec.options);
    this.damaged.delete(path);
    this.shards.set(name, entry);
    return entry;
  }

  /** Brings a shard's options and limits up to date with the settings. Its worker has yet to hear. */
  refresh(entry: ShardEntry, changes: Partial<ShardSpec> = {}): void {
    entry.spec = this.resolve({ ...entry.spec, ...changes });
    enterShardLimits(this.ledger, entry.owner, entry.spec.options);
  }

  /** With `isForgotten`, no other thread knows the row any more, and it can be used again. */
  remove(entry: ShardEntry, isForgotten: boolean): void {
    const link = entry.currentLink;
    if (link !== undefined) link.shards--;
    entry.state = 'dropped';
    this.shards.delete(entry.name);
    this.settings = this.settings.without(entry.name);
    if (isForgotten) this.freeRows.push(entry.owner);
  }

  private resolve(basis: Omit<ShardSpec, 'options' | 'parent'>): ShardSpec {
    const options = this.settings.optionsOf(basis.name, basis.record?.options ?? {});
    const parent = options.group === null ? HOST : this.groups.get(options.group);
    if (parent === undefined)
      this.logger.log(
        'warn',
        `the config has no group ${JSON.stringify(options.group)}, so it is in none`,
        basis.name,
      );
    return { ...basis, options, parent: parent ?? HOST };
  }

  private newRow(parent: Owner): Owner {
    const row = this.freeRows.pop() ?? ((this.lastRow + 1) as Owner);
    this.ledger.open(row, parent);
    this.lastRow = Math.max(this.lastRow, row);
    return row;
  }
}
