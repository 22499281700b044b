import { setTimeout as sleep } from 'node:timers/promises';
import type { ShardOptionsPatch } from '../../../config/shard-options.js';
import { Field } from '../../../resource/ledger.js';
import { type ErrorData, ShardhostError, systemCode } from '../../../src/errors.js';
import type { AdoptOptions, RestoreResult } from '../../api/remote-types.js';
import type { ShardEntry } from '../../caller/shard-entry.js';
import { type FoundOwner, isClaimed } from '../archive/archive.js';
import { epochOf } from '../archive/records.js';
import { Landing } from './landing.js';
import { notOurs, type Ownership } from './ownership.js';
import type { RemoteLink, Task } from './remote-link.js';

/** A waiting adopter looks less and less often while nothing new comes. */
const MIN_POLL_MS = 20;
const MAX_POLL_MS = 1000;
/** For a declared shard without data. It is not kept across a restart. */
const ARRIVING: ErrorData = { code: 'FENCED', message: 'its data is on its way here. Await that call first' };

const WAYS_TO_RESTORE =
  'For a copy, restore it under another name with the option as. To go back to a backup, restore it on the host that owns it, which adoptShard() can make this one';

/** One restore or adoption of the shard that is to be `name` here. */
export class Arrival {
  private pollMs = MIN_POLL_MS;

  constructor(
    private readonly link: RemoteLink,
    private readonly ownership: Ownership,
    private readonly task: Task,
    private readonly name: string,
    private readonly given: ShardOptionsPatch,
  ) {}

  private get entry(): ShardEntry | undefined {
    return this.link.host.registry.find(this.name);
  }

  async restore(id: string | undefined): Promise<RestoreResult> {
    const { link, ownership, task, name } = this;
    const refusal = (message: string): ShardhostError =>
      new ShardhostError('FENCED', `shard ${JSON.stringify(name)}: ${message}. ${WAYS_TO_RESTORE}`);
    if (this.entry?.fence?.code === 'FENCED') throw refusal(this.entry.fence.message);
    this.entry?.checkUnfenced();
    await this.checkVacant();
    const checkOwner = async (): Promise<FoundOwner | undefined> => {
      const owner = await link.thread.call('owner', { ...task.abortable, name });
      if (await ownership.isOurs(owner)) return owner;
      throw refusal(notOurs(owner as FoundOwner).message);
    };
    await checkOwner();
    const description = await link.thread.call('describe', task.abortable, id);
    // Going back to an older backup supersedes those that have been made since.
    const seen = id === undefined ? description.id : (await link.thread.call('newest', task.abortable))?.id;
    await using landing = new Landing(link, task, name, this.given);
    await landing.prepare(description);
    const owner = await checkOwner();
    // Another host could take it over from these same backups.
    if (name === task.errand.name || owner !== undefined)
      await ownership.record(name, { state: 'held', epoch: owner?.epoch ?? 0, backup: seen });
    try {
      await this.vacate(landing.path);
      await landing.install();
    } catch (error) {
      this.reinstate();
      throw error;
    }
    await landing.open();
    link.host.logger.log('info', `restored from the backup ${description.id}`, name);
    return { id: description.id, downloadedBytes: landing.downloadedBytes };
  }

  async adopt(options: AdoptOptions): Promise<RestoreResult> {
    try {
      return await this.takeOver(options);
    } catch (error) {
      this.reinstate();
      throw error;
    }
  }

  /**
   * The download comes first, so a host that fails at it stands in nobody's way. One conditional write then
   * wins the shard, and a second says that its backup is no longer needed. Only after both is it served.
   */
  private async takeOver({ force = false, wait = false }: AdoptOptions): Promise<RestoreResult> {
    const { link, ownership, task, name } = this;
    const { registry, logger } = link.host;
    await link.thread.call('checkConditions', task.abortable);
    const host = await link.thread.call('hostId');
    let owner = await link.thread.call('owner', task.abortable);
    await this.confirmHeld(owner);
    const standing = registry.standingOf(name);
    if (standing?.state === 'unreadable') this.entry?.checkUnfenced();
    const isBegun =
      owner?.host === host && standing?.state !== 'unreadable' && owner.epoch === standing?.epoch;
    if (owner?.state === 'owned' && isBegun && this.entry !== undefined) {
      if (standing?.state === 'adopting' && (await link.thread.call('hasDatabase', this.entry.spec.path)))
        await this.finish(owner, this.entry);
      if (this.entry.fence === undefined) return { id: owner.backup, downloadedBytes: 0 };
    }
    await this.checkVacant();

    await using landing = new Landing(link, task, name, this.given);
    // A declared shard without data must not begin a life of its own meanwhile, nor once it is known to be another's.
    if (this.entry !== undefined && this.entry.fence === undefined && (isClaimed(owner) || wait || force)) {
      await this.vacate(landing.path);
      if (!(await ownership.isOurs(owner))) await ownership.record(name, { state: 'fenced', epoch: 0 });
    }
    // Our last write of an earlier attempt may have arrived after the next attempt deleted the folder.
    const isUnfinished = (): boolean =>
      owner?.host === host &&
      (owner.state === 'adopting' || (owner.state === 'owned' && standing?.state === 'adopting'));
    const isToBeHad = (): boolean => owner?.state === 'released' || isUnfinished();
    while (wait && !isToBeHad()) {
      await this.fetchAhead(landing);
      owner = await link.thread.call('owner', task.abortable);
    }
    const isForced = !isToBeHad();
    if (isForced && !force)
      throw owner !== undefined && isClaimed(owner) && owner.host !== host
        ? notOurs(owner)
        : this.notReleased();
    const description = await link.thread.call(
      'describe',
      task.abortable,
      isForced ? undefined : await this.backupToAdopt(owner as FoundOwner),
    );
    await landing.prepare(description).catch(async (error) => {
      // The winner may have pruned the backup already.
      const now =
        systemCode(error) === 'CORRUPTION' ? await link.thread.call('owner', task.abortable) : undefined;
      throw now !== undefined && now.epoch !== owner?.epoch ? notOurs(now) : error;
    });

    const epoch = Math.max(owner?.epoch ?? 0, epochOf(description.id)) + 1;
    const won = { epoch, forcedEpoch: isForced ? epoch : (owner?.forcedEpoch ?? 0), backup: description.id };
    await this.vacate(landing.path);
    await ownership.record(name, { state: 'adopting', epoch });
    owner = await this.replaceOwner(owner, { ...won, state: 'adopting' });
    await landing.install();
    registry.park(name, landing.options);
    await this.replaceOwner(owner, { ...won, state: 'owned' });
    await ownership.record(name, { state: 'held', epoch });
    await landing.open();
    logger.log(
      isForced ? 'warn' : 'info',
      `${isForced ? 'taken over by force' : 'adopted'}, as of the backup ${description.id}`,
      name,
    );
    return { id: description.id, downloadedBytes: landing.downloadedBytes };
  }

  /** The record's, unless this host has served the shard in that epoch and backed it up. */
  private async backupToAdopt({ state, epoch, backup }: FoundOwner): Promise<string> {
    const newest = state === 'owned' ? await this.link.thread.call('newest', this.task.abortable) : undefined;
    return newest !== undefined && epochOf(newest.id) >= epoch ? newest.id : backup;
  }

  /** For an adoption that was cut short with only the standing left to write. */
  private async finish({ epoch }: FoundOwner, entry: ShardEntry): Promise<void> {
    const { registry, threads } = this.link.host;
    await this.ownership.record(this.name, { state: 'held', epoch });
    registry.park(this.name, entry.spec.record?.options ?? {});
    await threads.coordinator.call('survey', [[entry.owner, entry.spec.path]]);
    registry.admit(entry);
  }

  private async replaceOwner(
    before: FoundOwner | undefined,
    record: Pick<FoundOwner, 'state' | 'epoch' | 'forcedEpoch' | 'backup'>,
  ): Promise<FoundOwner> {
    const { link, task } = this;
    const written = await link.thread.call('replaceOwner', task.final, before, record);
    if (written !== undefined) return written;
    const owner = await link.thread.call('owner', task.final);
    // A write of ours from before a kill may have arrived late.
    if (owner === undefined || owner.host === (await link.thread.call('hostId')))
      throw new ShardhostError(
        'IO_ERROR',
        'its owner record changed during the adoption. Call adoptShard() again',
      );
    await this.ownership.record(this.name, { state: 'fenced', epoch: record.epoch });
    throw new ShardhostError('FENCED', `a host on ${JSON.stringify(owner.machine)} has adopted it first`);
  }

  private notReleased(): ShardhostError {
    const advice = 'Call releaseShard() on its host or, if that one is dead, adoptShard() with force';
    return new ShardhostError('SHARD_NOT_FOUND', `no host has released it to ${this.link.url}. ${advice}`);
  }

  /** A shard that we held before a restart may have been taken by force, and is then ours to replace. One in service never is. */
  private async confirmHeld(owner: FoundOwner | undefined): Promise<void> {
    const { entry, task } = this;
    const standing = this.link.host.registry.standingOf(this.name);
    if (entry === undefined || standing?.state !== 'held' || !this.ownership.isUnconfirmed(entry)) return;
    if (owner === undefined || owner.forcedEpoch <= standing.epoch) return;
    await this.ownership.check(task, entry).catch((error) => {
      if (systemCode(error) !== 'FENCED') throw error;
    });
  }

  private async fetchAhead(landing: Landing): Promise<void> {
    const { link, task } = this;
    const before = landing.downloadedBytes;
    // Nothing says that the release will ever come.
    link.host.gate.check();
    try {
      await landing.fetch(await link.thread.call('forecast', task.abortable));
    } catch (error) {
      // A prune may have taken a file. What is wrong with the release itself shows when it comes.
      if (systemCode(error) !== 'CORRUPTION') throw error;
    }
    this.pollMs = landing.downloadedBytes > before ? MIN_POLL_MS : Math.min(1.25 * this.pollMs, MAX_POLL_MS);
    if (landing.downloadedBytes === before) await sleep(this.pollMs);
  }

  /** A name is free if no shard has it here, if its shard is fenced, or if the config declares one that was never written to. */
  private async checkVacant(): Promise<void> {
    const { entry } = this;
    if (entry === undefined || entry.fence !== undefined) return;
    const { registry, ledger } = this.link.host;
    const mayBeBlank =
      registry.settings.config.shards.has(this.name) && ledger.get(entry.owner, Field.writtenBytes) === 0;
    if (!mayBeBlank || !(await this.isBlank(entry))) throw this.exists(entry);
  }

  private isBlank({ spec }: ShardEntry): Promise<boolean> {
    return this.link.thread.call('isBlank', spec.path, spec.options.walDir);
  }

  private exists(entry: ShardEntry): ShardhostError {
    return entry.error(
      'SHARD_EXISTS',
      'it exists already, and is never overwritten. Drop it first, or restore under another name',
    );
  }

  /** Frees the shard's folder. Only what holds no write of its own is deleted. */
  private async vacate(path: string): Promise<void> {
    const { link, ownership, entry, name } = this;
    const { registry, logger } = link.host;
    if (entry !== undefined) {
      const wasServed = entry.fence === undefined;
      await this.checkVacant();
      entry.fence ??= ARRIVING;
      await ownership.drain(this.task, entry);
      await ownership.unload(entry, 'keep');
      if (wasServed && !(await this.isBlank(entry))) throw this.exists(entry);
      if (entry.spec.record !== undefined && registry.standingOf(name)?.state !== 'fenced')
        await ownership.unload(entry, 'delete');
    }
    const aside = await link.thread.call('setAside', path);
    if (aside !== undefined) logger.log('warn', `what was in its folder is now in ${aside}`, name);
  }

  /** After a failure, a declared shard that `vacate` had stopped carries on as it was. */
  private reinstate(): void {
    const { entry } = this;
    if (entry?.fence !== ARRIVING) return;
    const { record } = entry.spec;
    // Its folder may be gone, and its record with it.
    this.link.host.registry.refresh(entry, { record: record && { ...record, isWritten: false } });
    this.link.host.registry.admit(entry);
  }
}
