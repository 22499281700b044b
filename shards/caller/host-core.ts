import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { checkValue } from '../../config/document.js';
import { type HostConfig, parseFamilyOptions, parseShardOptions } from '../../config/host-config.js';
import { NEEDS_REMOTE, pathsNeedingRemote, tuningSchema } from '../../config/schema.js';
import { shardNameProblem } from '../../config/shard-name.js';
import type { ShardOptionsPatch } from '../../config/shard-options.js';
import { clashWithHost } from '../../config/shard-paths.js';
import { createCacheMemory } from '../../resource/block-cache/cache-memory.js';
import { HOST, Ledger } from '../../resource/ledger.js';
import { fromErrorData, ShardhostError, toErrorData } from '../../src/errors.js';
import { DEFAULT_FAMILY_NAME } from '../../src/options.js';
import { MOST_PER_ENGINE, spareDescriptors } from '../descriptor-budget.js';
import type { Injection } from '../platform.js';
import type { Remote } from '../remote/caller/remote.js';
import { type CheckpointCall, type FamilyCall, needsChecking, Op } from '../transport/protocol.js';
import { CallGate } from './call-gate.js';
import { HostLog } from './host-log.js';
import { Registry } from './registry.js';
import { Settings } from './settings.js';
import type { ShardEntry } from './shard-entry.js';
import { Threads } from './threads.js';
import { TuningHistory } from './tuning-history.js';

/** A host's life on the caller's thread: opening, creating and dropping shards, tuning, closing. */
export class HostCore {
  readonly ledger = new Ledger();
  readonly gate = new CallGate();
  readonly threads: Threads;
  readonly registry: Registry;
  readonly logger: HostLog;
  /** By shard name, the end of the creations, drops and transfers asked for so far. */
  private readonly lifecycles = new Map<string, Promise<unknown>>();
  private readonly tunings = new TuningHistory();
  private lastTuning: Promise<unknown> = Promise.resolve();
  private remote: Promise<Remote> | undefined = undefined;
  private closing: Promise<void> | undefined = undefined;

  static async open(config: HostConfig, injection?: Injection): Promise<HostCore> {
    const core = new HostCore(config, injection);
    try {
      await core.threads.keepAlive.during(core.start());
    } catch (error) {
      await core.threads.terminate();
      throw error;
    }
    return core;
  }

  private constructor(config: HostConfig, injection: Injection | undefined) {
    const settings = new Settings(config);
    const cache = createCacheMemory(settings.resources.blockCache.capacity);
    this.logger = new HostLog(config.log);
    this.ledger.open(HOST, HOST);
    this.threads = new Threads(
      { root: config.dir, ledger: this.ledger.memory, injection, remoteUrl: config.remote?.url },
      cache,
      config.workers,
      {
        log: (...line) => this.logger.log(...line),
        confirmOwner: (name) => this.confirmOwner(name),
        connectTables: async (port) => (await this.loadRemote()).connectTables(port),
        attachArena: (segments) => this.threads.direct.attach(segments),
      },
    );
    this.registry = new Registry(settings, this.ledger, this.gate, this.threads, this.logger);
    this.registry.enterLimits();
  }

  /** Throws unless the shard exists, or has been here and is fenced. */
  entryOf(name: string): ShardEntry {
    if (typeof name !== 'string')
      throw new ShardhostError('INVALID_ARGUMENT', `a shard's name must be a string, not ${typeof name}`);
    const entry = this.registry.find(name);
    if (entry?.state === 'live' || entry?.state === 'away') return entry;
    const advice = 'Declare it in the config, or await createShard()';
    throw new ShardhostError('SHARD_NOT_FOUND', `there is no shard ${JSON.stringify(name)}. ${advice}`);
  }

  createShard(name: string, input: unknown): Promise<void> {
    const { registry } = this;
    const problem = shardNameProblem(name);
    if (problem !== undefined)
      throw new ShardhostError('INVALID_ARGUMENT', `cannot create the shard: ${problem}`);
    const options = parseShardOptions(
      input,
      name,
      [...registry.groups.keys()],
      registry.settings.config.baseDir,
    );
    this.checkRemoteFor(options, `options of shard ${JSON.stringify(name)}`);
    return this.inLifecycleOrder(name, async () => {
      const existing = registry.find(name);
      existing?.checkUnfenced();
      if (existing !== undefined) return this.mendRecord(existing, options);
      const entry = registry.add(name, options, false);
      entry.state = 'creating';
      try {
        await entry.ask(Op.create);
      } catch (error) {
        // Take back whatever got to the disk, if the fault allows.
        const isDropped = await entry.ask(Op.drop).then(
          () => true,
          () => false,
        );
        registry.remove(entry, isDropped);
        throw error;
      }
      registry.refresh(entry, { record: { options, isWritten: true } });
      entry.state = 'live';
    });
  }

  dropShard(name: string): Promise<void> {
    return this.inLifecycleOrder(name, async () => {
      const entry = this.entryOf(name);
      if (this.registry.settings.config.shards.has(name)) {
        throw entry.error(
          'INVALID_ARGUMENT',
          'the config declares it. Remove it there, reopen the host, and then drop it',
        );
      }
      const { state } = entry;
      entry.state = 'dropping';
      try {
        await entry.ask(Op.drop);
      } catch (error) {
        entry.state = state;
        throw error;
      }
      await this.threads.vacated();
      this.registry.remove(entry, true);
      this.tunings.forget(name);
      this.logger.log('info', 'dropped', name);
      if (this.registry.standingOf(name) === undefined) return;
      await this.threads.coordinator.call('removeStanding', name);
      this.registry.setStanding(name, undefined);
    });
  }

  checkpoint(entry: ShardEntry, dir: unknown): Promise<void> {
    const { config } = this.registry.settings;
    const path = dir instanceof URL && dir.protocol === 'file:' ? fileURLToPath(dir) : dir;
    if (typeof path !== 'string' || path === '' || path.includes('\0'))
      throw entry.error('INVALID_ARGUMENT', 'checkpoint() needs the path of a folder');
    const folder = resolve(config.baseDir, path);
    const clash = clashWithHost(config.dir, folder);
    if (clash !== undefined) throw entry.error('INVALID_ARGUMENT', `cannot make a checkpoint: ${clash}`);
    return entry.tell(Op.checkpoint, { folder, isScratch: false } satisfies CheckpointCall);
  }

  createFamily(entry: ShardEntry, name: string, input: unknown): Promise<void> {
    const options = parseFamilyOptions(input, name, this.registry.settings.config.baseDir);
    this.checkRemoteFor(options, `options of family ${JSON.stringify(name)}`);
    this.registry.rememberModules(options);
    return entry.tell(Op.changeFamilies, { kind: 'create', name, options } satisfies FamilyCall);
  }

  dropFamily(entry: ShardEntry, name: string): Promise<void> {
    if (
      name !== DEFAULT_FAMILY_NAME &&
      Object.hasOwn(this.registry.settings.optionsOf(entry.name, {}).families, name)
    ) {
      const advice = 'Remove it there, reopen the host, and then drop it';
      throw entry.error(
        'INVALID_ARGUMENT',
        `the config or tune() declares its family ${JSON.stringify(name)}. ${advice}`,
      );
    }
    const dropped = entry.tell(Op.changeFamilies, { kind: 'drop', name } satisfies FamilyCall);
    if (!Object.hasOwn(entry.spec.record?.options.families ?? {}, name)) return dropped;
    // `createShard` declared it, and the next open would make it again.
    return this.inLifecycleOrder(entry.name, async () => {
      await dropped;
      const { families = {}, ...others } = entry.spec.record?.options ?? {};
      const options = {
        ...others,
        families: Object.fromEntries(Object.entries(families).filter(([other]) => other !== name)),
      };
      await this.reconfigure(entry, { record: { options, isWritten: true } });
      if (entry.state === 'live') await entry.ask(Op.create);
    });
  }

  /** Limits change in the order of the calls. What then has to wait holds up no later call. */
  tune(patch: unknown): Promise<void> {
    const { registry } = this;
    const limitsSet = this.lastTuning.then(async () => {
      const change = checkValue(
        patch,
        tuningSchema([...registry.groups.keys()], registry.settings.config.baseDir),
        'tune()',
      );
      for (const options of change.shards.values()) this.checkRemoteFor(options, 'tune()');
      const entries = [...change.shards.keys()].map((name) => this.entryOf(name));
      const after = registry.settings.tuned(change);
      const step = this.tunings.add(registry.settings, change);
      await this.setLimits(after);
      return { entries, step };
    });
    this.lastTuning = limitsSet.catch(() => undefined);
    return this.accepted(async () => {
      const { entries, step } = await limitsSet;
      try {
        await Promise.all(entries.map((entry) => this.reconfigure(entry)));
      } catch (error) {
        await this.setLimits(this.tunings.takeBack(step));
        await Promise.allSettled(entries.map((entry) => this.reconfigure(entry)));
        throw error;
      }
      this.tunings.keep(step);
      await this.threads.coordinator.call('shrink');
    });
  }

  /** Runs a call that needs the remote. It takes its turn among the creations, drops and transfers of each of `names`. */
  throughRemote<T>(names: readonly string[], work: (remote: Remote) => Promise<T>): Promise<T> {
    this.gate.check();
    return this.inOrderOfAll(names, async () => work(await this.loadRemote()));
  }

  /** Runs a call that needs other threads. `close` waits for it, and so does the process. */
  accepted<T>(work: () => Promise<T>): Promise<T> {
    return this.gate.during(() => this.threads.keepAlive.during(work()));
  }

  close(): Promise<void> {
    this.closing ??= this.threads.keepAlive.during(this.shutDown());
    return this.closing;
  }

  private async start(): Promise<void> {
    const { registry, threads } = this;
    const [{ catalog, standings, hasObsoleteTables }] = await Promise.all([
      threads.coordinator.call('open'),
      threads.started(),
    ]);
    for (const warning of registry.settings.config.warnings) this.logger.log('warn', warning);
    registry.load(catalog, standings);
    await threads.coordinator.call(
      'survey',
      [...registry.shards.values()].map(({ owner, spec }) => [owner, spec.path] as const),
    );
    await this.setLimits(registry.settings);
    // It fails only if the host closes first, and the next one then does it.
    if (hasObsoleteTables && registry.settings.config.remote !== undefined)
      (await this.loadRemote()).reap().catch(() => undefined);
    this.logger.log('info', `opened ${registry.settings.config.dir} with ${registry.shards.size} shards`);
  }

  private checkRemoteFor(options: ShardOptionsPatch, source: string): void {
    const [path] = this.registry.settings.config.remote === undefined ? pathsNeedingRemote(options) : [];
    if (path !== undefined)
      throw new ShardhostError('CONFIG_INVALID', `${source}: ${path.join('.')}: ${NEEDS_REMOTE}`);
  }

  private loadRemote(): Promise<Remote> {
    const { remote } = this.registry.settings.config;
    if (remote === undefined) {
      const advice = 'Add one, such as "remote": { "url": "./backups" } or { "url": "s3://bucket/prefix" }';
      throw new ShardhostError('CONFIG_INVALID', `the config has no remote. ${advice}`);
    }
    this.remote ??= import('../remote/caller/remote.js').then(({ Remote }) => new Remote(this, remote.url));
    return this.remote;
  }

  /** The worker names the shard in front of an error. */
  private async confirmOwner(name: string): Promise<void> {
    const entry = this.registry.shards.get(name) as ShardEntry;
    try {
      await (await this.loadRemote()).confirmOwner(entry);
    } catch (cause) {
      const { code, message } = toErrorData(cause);
      const reason = message.slice(entry.error(code, '').message.length);
      throw new ShardhostError(
        code,
        code === 'FENCED' ? reason : `cannot tell whether this host still owns it: ${reason}`,
      );
    }
  }

  private inLifecycleOrder<T>(name: string, step: () => Promise<T>): Promise<T> {
    return this.inOrderOfAll([name], step);
  }

  /** `step` starts at once if nothing is under way for the names, so that later calls follow it. */
  private inOrderOfAll<T>(names: readonly string[], step: () => Promise<T>): Promise<T> {
    const earlier = names.flatMap((name) => this.lifecycles.get(name) ?? []);
    const done = this.accepted(() => (earlier.length === 0 ? step() : Promise.all(earlier).then(step)));
    const ended: Promise<unknown> = done
      .catch(() => undefined)
      .then(() => {
        for (const name of names) if (this.lifecycles.get(name) === ended) this.lifecycles.delete(name);
      });
    for (const name of names) this.lifecycles.set(name, ended);
    return done;
  }

  private async mendRecord(entry: ShardEntry, options: ShardOptionsPatch): Promise<void> {
    const { damage, record } = entry.spec;
    if (damage?.code !== 'CORRUPTION') throw entry.error('SHARD_EXISTS', 'it exists already');
    try {
      await this.reconfigure(entry, { record: { options, isWritten: false } });
      await entry.ask(Op.create);
    } catch (error) {
      await this.reconfigure(entry, { record });
      throw error;
    }
    await this.reconfigure(entry, { damage: undefined, record: { options, isWritten: true } });
    this.logger.log('warn', 'its catalog record was written again, and its data kept', entry.name);
  }

  private async reconfigure(entry: ShardEntry, changes: Partial<ShardEntry['spec']> = {}): Promise<void> {
    await this.threads.vacated();
    if (entry.state !== 'live') return;
    // Some changes are checked against the stored data, by a worker that knows the options from before.
    const { options } = entry.spec;
    const next = this.registry.settings.optionsOf(
      entry.name,
      (changes.record ?? entry.spec.record)?.options ?? {},
    );
    if (needsChecking(options, next)) entry.connect();
    this.registry.refresh(entry, changes);
    // Only a shard's worker moves it between groups, at a moment when it holds no memory.
    const isRegrouped = this.ledger.parentOf(entry.owner) !== entry.spec.parent;
    if (entry.currentLink !== undefined || isRegrouped) await entry.configure();
  }

  private async setLimits(settings: Settings): Promise<void> {
    const { registry, threads } = this;
    const { resources, groups } = settings;
    registry.settings = settings;
    registry.enterLimits();
    threads.ratedGroups = [...groups.values()].filter((group) => group.compactionIo.rate !== null).length;
    this.checkDescriptors();
    await threads.coordinator.call(
      'retune',
      [...registry.groups.values()],
      resources.blockCache.policy,
      settings.arenaBytes,
      threads.compressedMemory(resources.blockCache.compressedCapacity),
    );
    await threads.askWorkers((worker) => worker.call('retune', threads.ratedGroups));
  }

  /** Each worker must be able to open one shard, whatever the limit says. */
  private checkDescriptors(): void {
    const { registry, threads, ledger } = this;
    const groups = [...registry.groups].map(([name, row]) => [`groups.${name}.resources`, row] as const);
    for (const [key, pool] of [['resources', HOST] as const, ...groups]) {
      const spare = spareDescriptors(ledger, pool, threads.ratedGroups, threads.lanes.count);
      const missing = registry.settings.config.workers * MOST_PER_ENGINE - spare;
      if (missing > 0)
        this.logger.log(
          'warn',
          `${key}.openFiles.limit can be passed by up to ${missing}. Raise it, or use fewer workers and threads`,
        );
    }
  }

  private async shutDown(): Promise<void> {
    const { threads } = this;
    const drained = this.gate.close();
    try {
      if (threads.failure !== undefined) return;
      threads.isClosing = true;
      threads.coordinator.notify('beginClose');
      await threads.askWorkers((worker) => worker.call('beginClose'));
      await drained;
      await (await this.remote)?.close();
      const errors = (
        await threads.askWorkers((worker) =>
          worker.call('close').catch((error) => [toErrorData(error, 'some shards may not have been saved')]),
        )
      ).flat();
      await threads.vacated();
      await threads.coordinator.call('close');
      for (const { message } of errors) this.logger.log('error', message);
      if (errors.length > 0) throw fromErrorData(errors[0]);
      this.logger.log('info', 'closed');
    } finally {
      await threads.terminate();
    }
  }
}
