import { join } from 'node:path';
import { ShardhostError, systemCode } from '../../../src/errors.js';
import type { BackupResult, ReleaseResult } from '../../api/remote-types.js';
import type { ShardEntry } from '../../caller/shard-entry.js';
import { newTrashName, trashFolder } from '../../root-layout.js';
import { refusalOf, type Standing } from '../../standings.js';
import { type CheckpointCall, Op } from '../../transport/protocol.js';
import type { FoundOwner } from '../archive/archive.js';
import { epochOf } from '../archive/records.js';
import type { Uploaded } from '../thread/upload.js';
import { notOurs, type Ownership } from './ownership.js';
import type { RemoteLink, Task } from './remote-link.js';

/** A release stops the writes once a round had no more than this to upload, or no less than the one before. */
const LAST_ROUND_BYTES = 1024 * 1024;
const MAX_ROUNDS = 6;

/** One backup or release of a shard. */
export class Departure {
  private uploadedBytes = 0;
  private last: Uploaded | undefined = undefined;

  constructor(
    private readonly link: RemoteLink,
    private readonly ownership: Ownership,
    private readonly task: Task,
    private readonly entry: ShardEntry,
  ) {}

  backUp(): Promise<BackupResult> {
    const { link, task, entry } = this;
    entry.checkUnfenced();
    return this.inTurn(async () => {
      const uploaded = await this.upload(await this.ownership.hold(task, entry));
      await this.ownership.checkBackup(task, entry);
      await this.publish(uploaded);
      await link.tidy(entry.name, () => link.thread.call('dropClaim', task.final));
      return { id: uploaded.id, uploadedBytes: this.uploadedBytes };
    });
  }

  /**
   * The conditional write is the moment of the release. Before it, the standing says `releasing`, so a
   * host that is killed about then serves the shard no more, and repeats the call to learn the outcome.
   */
  async release(): Promise<ReleaseResult> {
    const { link, task, entry } = this;
    const found = link.host.registry.standingOf(entry.name);
    let pauseMs = 0;
    if (found?.state !== 'released') {
      if (found?.state !== 'releasing') entry.checkUnfenced();
      await link.thread.call('checkConditions', task.abortable);
      pauseMs = await this.inTurn(() =>
        found?.state === 'releasing' ? this.resume(found) : this.handOver(),
      );
    }
    await link.tidy(entry.name, () => link.thread.call('dropClaim', task.final));
    // A folder that the user named stays as it is.
    await this.ownership.unload(entry, entry.spec.record === undefined ? 'keep' : 'delete');
    const { backup } = link.host.registry.standingOf(entry.name) as Standing;
    return { id: backup as string, uploadedBytes: this.uploadedBytes, pauseMs };
  }

  /** Gives the length of the pause. */
  private async handOver(): Promise<number> {
    const { link, ownership, task, entry } = this;
    const idEpoch = await ownership.hold(task, entry);
    for (let round = 0, before = Number.POSITIVE_INFINITY; round < MAX_ROUNDS; round++) {
      const { uploadedBytes } = await this.upload(idEpoch);
      if (uploadedBytes <= LAST_ROUND_BYTES || uploadedBytes >= before) break;
      before = uploadedBytes;
    }
    const { owner } = await ownership.checkBackup(task, entry);
    const epoch = owner?.epoch ?? 0;
    const startMs = performance.now();
    let releasing: Standing;
    entry.fence = refusalOf({ state: 'releasing', epoch });
    try {
      await ownership.drain(task, entry);
      releasing = await this.uploadLast(epoch, idEpoch);
    } catch (error) {
      // Nobody can have adopted it, so it carries on here.
      entry.fence = refusalOf(link.host.registry.standingOf(entry.name));
      throw error;
    }
    await this.letGo(releasing, owner);
    return performance.now() - startMs;
  }

  private async resume(releasing: Standing): Promise<number> {
    const { link, ownership, task, entry } = this;
    const { epoch, backup } = releasing;
    const startMs = performance.now();
    const owner = await ownership.ownerFor(task, releasing);
    if (!(await ownership.isOurs(owner, epoch))) await this.conclude(releasing, owner);
    else if (await link.thread.call('hasDatabase', entry.spec.path))
      await this.letGo(await this.uploadLast(epoch, Math.max(epoch, epochOf(backup))), owner);
    else {
      // The config may have lost the shard's `path`, and a checkpoint would then be of a new, empty database.
      await this.checkStillStored(backup);
      await this.letGo(releasing, owner);
    }
    return performance.now() - startMs;
  }

  private async checkStillStored(backup: string | undefined): Promise<void> {
    const { link, task, entry } = this;
    const description =
      backup &&
      (await link.thread.call('describe', task.abortable, backup).catch((error) => {
        if (systemCode(error) !== 'SHARD_NOT_FOUND') throw error;
      }));
    if (description) return;
    throw new ShardhostError(
      'SHARD_NOT_FOUND',
      `${entry.spec.path} holds no database, and the backup of its unfinished release is gone. Put its folder back, or its path in the config, and call releaseShard() again`,
    );
  }

  private async uploadLast(epoch: number, idEpoch: number): Promise<Standing> {
    const uploaded = await this.upload(idEpoch);
    await this.publish(uploaded);
    const releasing: Standing = { state: 'releasing', epoch, backup: uploaded.id };
    await this.ownership.record(this.entry.name, releasing);
    return releasing;
  }

  private async letGo(releasing: Standing, before: FoundOwner | undefined): Promise<void> {
    const { link, task } = this;
    const written = await link.thread.call('replaceOwner', task.final, before, {
      state: 'released',
      epoch: Math.max(releasing.epoch, epochOf(releasing.backup)) + 1,
      forcedEpoch: before?.forcedEpoch ?? 0,
      backup: releasing.backup as string,
    });
    await this.conclude(releasing, written ?? (await link.thread.call('owner', task.final)));
  }

  /**
   * A write of ours may have succeeded unheard, and the shard may have moved on since. Without force, an
   * epoch ends only by its owner's release. Two hosts that each had a shard of this name share the base epoch,
   * and it was the founder's that was released.
   */
  private async conclude(releasing: Standing, owner: FoundOwner | undefined): Promise<void> {
    const { ownership, entry } = this;
    if (owner === undefined || (await ownership.isOurs(owner, releasing.epoch)))
      throw new ShardhostError(
        'IO_ERROR',
        'its owner record changed during the release. Call releaseShard() again',
      );
    const wasOurEpoch =
      releasing.epoch > owner.baseEpoch ||
      (releasing.epoch === owner.baseEpoch && owner.founder === (await this.link.thread.call('hostId')));
    const isReleased = wasOurEpoch && owner.epoch > releasing.epoch && owner.forcedEpoch <= releasing.epoch;
    await ownership.record(entry.name, { ...releasing, state: isReleased ? 'released' : 'fenced' });
    if (!isReleased) throw notOurs(owner);
  }

  private async inTurn<T>(work: () => Promise<T>): Promise<T> {
    const endTurn = await this.link.takeTurn(this.task, this.entry.spec.parent);
    try {
      return await work();
    } finally {
      endTurn();
    }
  }

  /** The checkpoint has a trash name, so after a kill the next host deletes it. It is on the shard's device. */
  private async upload(epoch: number): Promise<Uploaded> {
    const { link, task, entry } = this;
    const { path, record } = entry.spec;
    const folder = join(
      record === undefined ? path : trashFolder(link.host.registry.settings.config.dir),
      newTrashName(),
    );
    try {
      await entry.tell(Op.checkpoint, { folder, isScratch: true } satisfies CheckpointCall);
      this.last = await link.thread.call('upload', task.abortable, entry.owner, {
        folder,
        epoch,
        known: this.last?.files ?? [],
      });
    } finally {
      await link.tidy(entry.name, () => link.thread.call('discard', folder, entry.spec.parent));
    }
    this.uploadedBytes += this.last.uploadedBytes;
    return this.last;
  }

  private publish({ id, files }: Uploaded): Promise<void> {
    const { link, entry } = this;
    const options = link.host.registry.settings.portableOptionsOf(
      entry.name,
      entry.spec.record?.options ?? {},
    );
    return link.thread.call('publish', this.task.abortable, { id, options, files });
  }
}
