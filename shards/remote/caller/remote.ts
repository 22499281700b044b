import type { MessagePort } from 'node:worker_threads';
import { parseShardOptions } from '../../../config/host-config.js';
import { describeValue } from '../../../config/problems.js';
import { shardNameProblem } from '../../../config/shard-name.js';
import { ShardhostError, systemCode } from '../../../src/errors.js';
import type {
  AdoptOptions,
  BackupResult,
  BackupSummary,
  PruneResult,
  ReleaseResult,
  RestoreOptions,
  RestoreResult,
  TransferOptions,
} from '../../api/remote-types.js';
import type { ShardEntry } from '../../caller/shard-entry.js';
import { isClaimed } from '../archive/archive.js';
import { Arrival } from './arrival.js';
import { Departure } from './departure.js';
import { Ownership } from './ownership.js';
import { type HostParts, RemoteLink, type Task } from './remote-link.js';
import { checkSeries } from './series.js';

const isBoolean = (value: unknown): boolean => typeof value === 'boolean';
const isText = (value: unknown): boolean => typeof value === 'string';

/** For each option, what is expected and a test for it. A misspelt `as` or `keep` must not pass unnoticed. */
const OPTIONS = {
  onProgress: ['a function', (value) => typeof value === 'function'],
  signal: ['an AbortSignal', (value) => value instanceof AbortSignal],
  id: ["a backup's id", isText],
  as: ["a shard's name", (value) => shardNameProblem(value) === undefined],
  options: ['shard options', () => true],
  force: ['true or false', isBoolean],
  wait: ['true or false', isBoolean],
  keep: ['a whole number from 0', (value) => Number.isSafeInteger(value) && (value as number) >= 0],
} satisfies Record<string, [expected: string, test: (value: unknown) => boolean]>;

type OptionName = keyof typeof OPTIONS;

const TRANSFER: readonly OptionName[] = ['onProgress', 'signal'];

function invalid(message: string): ShardhostError {
  return new ShardhostError('INVALID_ARGUMENT', message);
}

function checkCall(name: string, options: unknown, allowed: readonly OptionName[]): void {
  const problem = shardNameProblem(name);
  if (problem !== undefined) throw invalid(problem);
  if (typeof options !== 'object' || options === null)
    throw invalid(`the options are ${describeValue(options)}; expected an object`);
  for (const [key, value] of Object.entries(options)) {
    if (!allowed.includes(key as OptionName))
      throw invalid(`there is no option ${describeValue(key)}. Allowed here: ${allowed.join(', ')}`);
    const [expected, test] = OPTIONS[key as OptionName];
    if (value !== undefined && !test(value))
      throw invalid(`${key} is ${describeValue(value)}; expected ${expected}`);
  }
}

/** A host's calls that go through its remote. The host runs those on one shard one after another. */
export class Remote {
  private readonly link: RemoteLink;
  private readonly ownership: Ownership;

  constructor(host: HostParts, url: string) {
    this.link = new RemoteLink(host, url);
    this.ownership = new Ownership(this.link);
  }

  confirmOwner(entry: ShardEntry): Promise<void> {
    return this.ownership.confirm(entry);
  }

  connectTables(port: MessagePort): Promise<void> {
    return this.link.thread.callWith([port], 'connectTables', port);
  }

  /** Deletes the remote tables that an earlier host left obsolete. */
  reap(): Promise<void> {
    return this.link.thread.call('reap');
  }

  backup(entry: ShardEntry, options: TransferOptions = {}): Promise<BackupResult> {
    checkCall(entry.name, options, TRANSFER);
    return this.link.run(entry.name, options, (task) =>
      new Departure(this.link, this.ownership, task, entry).backUp(),
    );
  }

  release(entry: ShardEntry, options: TransferOptions = {}): Promise<ReleaseResult> {
    checkCall(entry.name, options, TRANSFER);
    return this.link.run(entry.name, options, (task) =>
      new Departure(this.link, this.ownership, task, entry).release(),
    );
  }

  restore(name: string, options: RestoreOptions = {}): Promise<RestoreResult> {
    checkCall(name, options, ['id', 'as', 'options', ...TRANSFER]);
    return this.link.run(name, options, (task) =>
      this.arrival(task, options.as ?? name, options.options).restore(options.id),
    );
  }

  adopt(name: string, options: AdoptOptions = {}): Promise<RestoreResult> {
    checkCall(name, options, ['force', 'wait', 'options', ...TRANSFER]);
    if (options.force && options.wait) throw invalid('adoptShard() takes force or wait, but not both');
    return this.link.run(name, options, async (task) => {
      const arrival = this.arrival(task, name, options.options);
      await this.finishRelease(task, name);
      return arrival.adopt(options);
    });
  }

  list(name: string): Promise<BackupSummary[]> {
    checkCall(name, {}, []);
    return this.link.run(name, {}, (task) => this.link.thread.call('list', task.errand));
  }

  prune(name: string, options: { readonly keep: number } | undefined): Promise<PruneResult> {
    checkCall(name, options ?? {}, ['keep']);
    if (options?.keep === undefined)
      throw invalid('pruneBackups() needs { keep }, the number of backups to keep');
    const { link, ownership } = this;
    const { keep } = options;
    return link.run(name, {}, async (task) => {
      // The backups that it would keep must not be another host's in place of its own.
      const isHeld = link.host.registry.standingOf(name)?.state === 'held';
      if (keep > 0 && isHeld && !isClaimed(await link.thread.call('owner', task.errand)))
        await checkSeries(link, name, await link.thread.call('newest', task.errand));
      const result = await link.thread.call('prune', task.errand, keep);
      if (keep === 0) await ownership.giveUp(task);
      return result;
    });
  }

  close(): Promise<void> {
    return this.link.close();
  }

  /** One that was cut short comes before an adoption. If the shard was taken by force, that too is then known. */
  private async finishRelease(task: Task, name: string): Promise<void> {
    const { registry } = this.link.host;
    if (registry.standingOf(name)?.state !== 'releasing') return;
    await new Departure(this.link, this.ownership, task, registry.find(name) as ShardEntry)
      .release()
      .catch((error) => {
        if (systemCode(error) !== 'FENCED') throw error;
      });
  }

  private arrival(task: Task, name: string, options: unknown): Arrival {
    const { groups, settings } = this.link.host.registry;
    const given = parseShardOptions(options, name, [...groups.keys()], settings.config.baseDir);
    return new Arrival(this.link, this.ownership, task, name, given);
  }
}
