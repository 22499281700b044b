import { setTimeout as sleep } from 'node:timers/promises';
import { ShardhostError } from '../../../src/errors.js';
import type { ShardEntry } from '../../caller/shard-entry.js';
import type { WorkerLink } from '../../caller/worker-link.js';
import { shardFolderName } from '../../root-layout.js';
import type { Standing } from '../../standings.js';
import { Flag, Op } from '../../transport/protocol.js';
import { encodeFamilies, OutgoingScope } from '../../transport/scope.js';
import { LEAVING } from '../../worker/transactions/leaving.js';
import { type FoundOwner, isClaimed } from '../archive/archive.js';
import { epochOf } from '../archive/records.js';
import type { RemoteLink, Task } from './remote-link.js';
import { checkSeries } from './series.js';

const DRAIN_MS = 30_000;
/** A call can begin to wait for a lock once an earlier wait has ended, so a drain ends the waits this often. */
const END_WAITS_MS = 20;

/** Why a shard is not to be had, by its owner record. */
export function notOurs({ state, machine }: FoundOwner): ShardhostError {
  const host = `a host on ${JSON.stringify(machine)}`;
  if (state === 'vacant')
    return new ShardhostError(
      'FENCED',
      `${host} has owned it since, and deleted it. Drop it here to use its name again`,
    );
  const advice = 'Release it there first or, if that host is dead, call adoptShard() with force';
  return new ShardhostError(
    'FENCED',
    state === 'released'
      ? `${host} has released it. Call adoptShard() to own it`
      : `${host} owns it. ${advice}`,
  );
}

function endLockWaits(entry: ShardEntry, link: WorkerLink): Promise<unknown> {
  const scope = new OutgoingScope(LEAVING, undefined, encodeFamilies([]));
  const at = link.begin(Op.rollback, Flag.scoped, entry.owner, 0, scope.length);
  scope.write(link.region, at);
  return entry.send(link, 0);
}

/** Keeps this host's standings in step with the remote's owner records, and its shards with those. */
export class Ownership {
  /** By name, the check that a held shard gets before this host first opens it. */
  private readonly confirmations = new Map<string, Promise<unknown>>();

  constructor(private readonly link: RemoteLink) {}

  /** Whether this host may write to the shard. With no record, nobody has claimed it. */
  async isOurs(owner: FoundOwner | undefined, epoch = owner?.epoch): Promise<boolean> {
    if (owner === undefined) return true;
    if (owner.state === 'vacant') return owner.epoch === epoch;
    return (
      owner.state === 'owned' &&
      owner.epoch === epoch &&
      owner.host === (await this.link.thread.call('hostId'))
    );
  }

  /** Reads the owner record. One that has existed is never deleted, so without it this is not the same remote. */
  async ownerFor(task: Task, standing: Standing | undefined): Promise<FoundOwner | undefined> {
    const owner = await this.link.thread.call('owner', task.abortable);
    if (owner !== undefined || standing === undefined || standing.epoch === 0) return owner;
    const file = `standings/${shardFolderName(task.errand.name)}`;
    const advice = `See that the remote is mounted and remote.url is right. To change remotes, copy the old one's objects to the new one or, if this host surely owns the shard, stop it and remove ${file} from its folder`;
    throw new ShardhostError(
      'IO_ERROR',
      `it has moved before, but ${this.link.url} has no owner record of it. ${advice}`,
    );
  }

  /** Whether the shard has yet to be served since the host opened. */
  isUnconfirmed(entry: ShardEntry): boolean {
    return entry.spec.needsConfirming && !this.confirmations.has(entry.name);
  }

  /** A failure is not remembered, so the shard's next call asks again. */
  async confirm(entry: ShardEntry): Promise<void> {
    const { name } = entry;
    const asked = this.confirmations.get(name) ?? this.link.run(name, {}, (task) => this.check(task, entry));
    this.confirmations.set(name, asked);
    try {
      await asked;
    } catch (error) {
      this.confirmations.delete(name);
      throw error;
    }
  }

  /** Throws FENCED unless the shard is ours. A held one that we have lost takes no more calls. */
  async check(task: Task, entry: ShardEntry): Promise<FoundOwner | undefined> {
    const { registry, logger } = this.link.host;
    const standing = registry.standingOf(entry.name) as Standing | undefined;
    const owner = await this.ownerFor(task, standing);
    if (await this.isOurs(owner, standing?.epoch)) return owner;
    const error = notOurs(owner as FoundOwner);
    if (standing?.state !== 'held' || registry.standingOf(entry.name) !== standing) throw error;
    const fenced: Standing = { state: 'fenced', epoch: standing.epoch };
    registry.setStanding(entry.name, fenced);
    logger.log('error', `another host has taken it over. Its files stay in ${entry.spec.path}`, entry.name);
    await this.link.tidy(entry.name, () => this.record(entry.name, fenced));
    throw error;
  }

  /** As `check`, and the shard's next backup must follow from the newest. Gives the epoch for its id too. */
  async checkBackup(
    task: Task,
    entry: ShardEntry,
  ): Promise<{ owner: FoundOwner | undefined; idEpoch: number }> {
    // In this order, the epoch cannot be that of a host that has taken the shard over.
    const newest = await this.link.thread.call('newest', task.abortable);
    const owner = await this.check(task, entry);
    if (!isClaimed(owner)) await checkSeries(this.link, entry.name, newest);
    return { owner, idEpoch: Math.max(owner?.epoch ?? 0, epochOf(newest?.id)) };
  }

  /** Comes before a shard is copied to the remote, from where another host could take it. Gives the epoch for its backups' ids. */
  async hold(task: Task, entry: ShardEntry): Promise<number> {
    if (entry.spec.needsConfirming) await this.confirm(entry);
    const { owner, idEpoch } = await this.checkBackup(task, entry);
    if (this.link.host.registry.standingOf(entry.name) === undefined)
      await this.record(entry.name, { state: 'held', epoch: owner?.epoch ?? 0 });
    return idEpoch;
  }

  /** Frees the name of a shard that this host owns, has dropped, and has left no backup of. */
  async giveUp(task: Task): Promise<void> {
    const { thread, host } = this.link;
    if (host.registry.find(task.errand.name) !== undefined) return;
    const owner = await thread.call('owner', task.errand);
    if (owner?.state !== 'owned' || !(await this.isOurs(owner))) return;
    if ((await thread.call('newest', task.errand)) !== undefined) return;
    const { epoch, forcedEpoch, backup } = owner;
    await thread.call('replaceOwner', task.final, owner, { state: 'vacant', epoch, forcedEpoch, backup });
  }

  /** Durably. Any state but `held` fences the shard's handles. */
  async record(name: string, standing: Standing): Promise<void> {
    await this.link.thread.call('writeStanding', name, standing);
    this.link.host.registry.setStanding(name, standing);
  }

  /** For a fenced shard: resolves once it has answered every call that it had accepted. */
  async drain(task: Task, entry: ShardEntry): Promise<void> {
    const deadlineMs = performance.now() + DRAIN_MS;
    let endWaitsAtMs = 0;
    while (entry.load.calls > 0 && task.abortable) {
      const { currentLink } = entry;
      if (currentLink !== undefined && performance.now() >= endWaitsAtMs) {
        endWaitsAtMs = Number.POSITIVE_INFINITY;
        const again = (): void => {
          endWaitsAtMs = performance.now() + END_WAITS_MS;
        };
        endLockWaits(entry, currentLink).then(again, again);
      }
      if (performance.now() > deadlineMs)
        throw new ShardhostError(
          'TIMEOUT',
          `its calls did not end within ${DRAIN_MS} ms. See its stall in stats()`,
        );
      await sleep(1);
    }
  }

  /** Takes a fenced shard off its worker. Its handles stay, for when it comes back. */
  async unload(entry: ShardEntry, files: 'keep' | 'delete'): Promise<void> {
    const { threads } = this.link.host;
    const { state } = entry;
    entry.state = 'away';
    try {
      await entry.ask(Op.drop, Number(files === 'keep'));
    } catch (error) {
      entry.state = state;
      throw error;
    }
    await threads.vacated();
    entry.disconnect();
    if (files === 'keep') await threads.coordinator.call('survey', [[entry.owner, entry.spec.path]]);
  }
}
