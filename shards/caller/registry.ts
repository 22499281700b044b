import type { ShardOptions, ShardOptionsPatch } from '../../config/shard-options.js';
import { Field, HOST, type Ledger, type Owner, Tally } from '../../resource/ledger.js';
import type { ErrorData } from '../../src/errors.js';
import type { Catalog } from '../catalog.js';
import { shardFolderName, shardPath } from '../root-layout.js';
import { type FoundStanding, refusalOf } from '../standings.js';
import type { Logger, ShardSpec } from '../transport/protocol.js';
import type { CallGate } from './call-gate.js';
import { enterPoolLimits, enterShardLimits, type Settings } from './settings.js';
import { ShardEntry } from './shard-entry.js';
import type { Threads } from './threads.js';

/** The shards and groups of a host by name, with their rows in the ledger. */
export class Registry {
  readonly shards = new Map<string, ShardEntry>();
  readonly groups = new Map<string, Owner>();
  /** Those that this host has been given, and that a shard from its remote may therefore use. */
  mergeModules: Set<string> | undefined = undefined;
  /** Folders whose catalog record cannot be read, until someone names their shard. */
  private readonly damaged = new Map<string, ErrorData>();
  /** By `shardFolderName`. */
  private standings = new Map<string, FoundStanding>();
  private readonly freeRows: Owner[] = [];
  private lastRow: number = HOST;

  constructor(
    public settings: Settings,
    private readonly ledger: Ledger,
    private readonly gate: CallGate,
    private readonly threads: Threads,
    private readonly logger: Logger,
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
  load({ records, damaged }: Catalog, standings: Map<string, FoundStanding>): void {
    this.standings = standings;
    const recorded = new Map(records.map(({ name, options }) => [name, options]));
    for (const [path, error] of damaged) {
      this.damaged.set(path, error);
      this.logger.log('error', `a shard cannot be used: ${error.message}`);
    }
    for (const name of new Set([...this.settings.config.shards.keys(), ...recorded.keys()])) {
      const entry = this.add(name, recorded.get(name) ?? {}, recorded.has(name));
      const state = this.standingOf(name)?.state;
      if (state === 'held' && this.settings.config.remote !== undefined)
        entry.spec = { ...entry.spec, needsConfirming: true };
      if (entry.fence !== undefined && state !== 'released' && state !== 'fenced')
        this.logger.log('warn', entry.fence.message, name);
    }
  }

  /** Also finds a shard that is known only by its folder or its standing, so that its calls can say what is wrong. */
  find(name: string): ShardEntry | undefined {
    const known = this.shards.get(name);
    if (known !== undefined) return known;
    const isDamaged = this.damaged.size > 0 && this.damaged.has(shardPath(this.settings.config.dir, name));
    return isDamaged || refusalOf(this.standingOf(name)) !== undefined
      ? this.add(name, {}, false)
      : undefined;
  }

  standingOf(name: string): FoundStanding | undefined {
    return this.standings.size === 0 ? undefined : this.standings.get(shardFolderName(name));
  }

  /** It can raise a shard's fence. Only `admit` lowers one. */
  setStanding(name: string, standing: FoundStanding | undefined): void {
    if (standing === undefined) this.standings.delete(shardFolderName(name));
    else this.standings.set(shardFolderName(name), standing);
    const entry = this.shards.get(name);
    if (entry !== undefined) entry.fence = refusalOf(standing) ?? entry.fence;
  }

  /** For a shard whose folder has come from a remote, and that no worker has. Its row starts afresh. */
  park(name: string, created: ShardOptionsPatch): ShardEntry {
    const entry = this.shards.get(name) ?? this.add(name, created, true);
    const record = entry.spec.record && { options: created, isWritten: true };
    entry.state = 'away';
    entry.fence ??= refusalOf({ state: 'adopting', epoch: 0 });
    entry.spec = this.resolve({ ...entry.spec, record, damage: undefined, needsConfirming: false });
    this.reopenRow(entry.owner, entry.spec.parent, entry.spec.options);
    return entry;
  }

  admit(entry: ShardEntry): void {
    entry.fence = undefined;
    entry.state = 'live';
  }

  /** A row for a shard that is not here yet, in the group that it will have. Given a `row`, it starts that afresh. */
  lendRow(name: string, created: ShardOptionsPatch, row: Owner = this.newRow(HOST)): Owner {
    const options = this.settings.optionsOf(name, created);
    this.reopenRow(
      row,
      (options.group === null ? undefined : this.groups.get(options.group)) ?? HOST,
      options,
    );
    return row;
  }

  returnRow(row: Owner): void {
    this.ledger.setTally(row, Tally.liveBytes, 0);
    this.freeRows.push(row);
  }

  add(name: string, created: ShardOptionsPatch, isWritten: boolean): ShardEntry {
    const { dir, shards } = this.settings.config;
    const ownPath = shards.get(name)?.path;
    const path = ownPath ?? shardPath(dir, name);
    const record = ownPath === undefined ? { options: created, isWritten } : undefined;
    const spec = this.resolve({ name, path, record, damage: this.damaged.get(path), needsConfirming: false });
    const entry = new ShardEntry(this.newRow(spec.parent), spec, this.gate, this.threads);
    const standing = this.standingOf(name);
    entry.fence = refusalOf(standing);
    // A release that was cut short may have to read the shard again.
    if (entry.fence !== undefined && standing?.state !== 'releasing') entry.state = 'away';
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
    entry.disconnect();
    entry.state = 'dropped';
    this.shards.delete(entry.name);
    this.settings = this.settings.without(entry.name);
    if (isForgotten) this.freeRows.push(entry.owner);
  }

  rememberModules(options: ShardOptionsPatch): void {
    if (this.settings.config.remote === undefined) return;
    for (const holder of [options, ...Object.values(options.families ?? {})]) {
      const operator = holder?.mergeOperator;
      if (typeof operator !== 'object' || operator?.module === undefined) continue;
      this.mergeModules ??= new Set();
      this.mergeModules.add(operator.module);
    }
  }

  private resolve(basis: Omit<ShardSpec, 'options' | 'parent'>): ShardSpec {
    const options = this.settings.optionsOf(basis.name, basis.record?.options ?? {});
    this.rememberModules(options);
    const parent = options.group === null ? HOST : this.groups.get(options.group);
    if (parent === undefined)
      this.logger.log(
        'warn',
        `the config has no group ${JSON.stringify(options.group)}, so it is in none`,
        basis.name,
      );
    return { ...basis, options, parent: parent ?? HOST };
  }

  private reopenRow(row: Owner, parent: Owner, options: ShardOptions): void {
    this.ledger.setTally(row, Tally.liveBytes, 0);
    this.ledger.open(row, parent);
    enterShardLimits(this.ledger, row, options);
  }

  private newRow(parent: Owner): Owner {
    const row = this.freeRows.pop() ?? ((this.lastRow + 1) as Owner);
    this.ledger.open(row, parent);
    this.lastRow = Math.max(this.lastRow, row);
    return row;
  }
}
