import type { Environment } from '../environment.js';
import { messageOf } from '../errors.js';
import type { Family } from '../family.js';
import type { CancelTimer } from '../io/clock.js';
import type { FamilyOptions } from '../options.js';
import type { RangeTombstone } from '../range-tombstones.js';
import type { History } from '../read/snapshots.js';
import type { Table } from '../table/table.js';
import type { Tree } from '../tree.js';
import { backlogOf } from '../write/write-throttle.js';
import type { Compaction } from './compaction.js';
import { nextExpiryMs } from './fifo.js';
import { awaitsReader, type GarbageFacts } from './garbage.js';
import { pickCompaction } from './pick.js';

const NEVER = Number.POSITIVE_INFINITY;
/** The wall clock may jump while a timer runs, and a timer cannot hold a delay of months. */
const LONGEST_SLEEP_MS = 10 * 60 * 1000;

export interface Step extends Compaction<Table> {
  readonly family: Family;
}

/** A tree needs nothing for as long as these hold. */
interface Rest {
  readonly options: FamilyOptions;
  readonly untilMs: number;
  /** The oldest reader, if garbage may be waiting for it. */
  readonly reader: number | undefined;
}

function oldestReaderIn({ snapshots, keepFrom }: History): number {
  return Math.min(snapshots[0] ?? keepFrom, keepFrom);
}

/** What costs nothing comes first, and then the family that is nearest to a stall. */
function urgencyOf({ kind, family }: Step): number {
  return kind === 'merge' ? backlogOf(family.tree, family.options.compaction) : Number.POSITIVE_INFINITY;
}

/** Asks the pickers what an engine's families need, and remembers when that is nothing. */
export class Agenda {
  private readonly rests = new WeakMap<Tree<Table>, Rest>();
  private readonly settled = new WeakSet<Table>();
  private alarm: { readonly atMs: number; readonly cancel: CancelTimer } | undefined = undefined;
  private hasWarnedOfTtl = false;

  constructor(
    private readonly env: Pick<Environment, 'clock' | 'observer' | 'snapshots'>,
    private readonly onAlarm: () => void,
  ) {}

  /** The most urgent step. `onAlarm` is called once time alone may have brought a new one. */
  next(families: readonly Family[]): Step | undefined {
    let alarmMs = NEVER;
    let chosen: Step | undefined;
    for (const family of families) {
      let rest = this.rests.get(family.tree);
      if (rest === undefined || !this.holds(rest, family)) {
        const verdict = this.judge(family);
        if ('kind' in verdict) {
          const step = { ...verdict, family };
          if (chosen === undefined || urgencyOf(step) > urgencyOf(chosen)) chosen = step;
          continue;
        }
        rest = verdict;
        this.rests.set(family.tree, rest);
      }
      alarmMs = Math.min(alarmMs, rest.untilMs);
    }
    this.setAlarm(alarmMs);
    return chosen;
  }

  /** For tables that were written under `history`, with nothing beneath them. */
  settle(tables: readonly Table[], history: History): void {
    for (const table of tables)
      if (table.meta.largestSequence <= oldestReaderIn(history)) this.settled.add(table);
  }

  stop(): void {
    this.setAlarm(NEVER);
  }

  private holds({ options, untilMs, reader }: Rest, family: Family): boolean {
    const { clock, snapshots } = this.env;
    return (
      options === family.options &&
      (untilMs === NEVER || clock.wallMs() < untilMs) &&
      (reader === undefined || oldestReaderIn(snapshots.history()) <= reader)
    );
  }

  private judge({ tree, options }: Family): Compaction<Table> | Rest {
    const { compaction } = options;
    const isFifo = compaction.style === 'fifo';
    if (!isFifo && compaction.ttl !== null) this.warnOfTtl(compaction.style);
    // With timestamps, old versions are data.
    const garbage = isFifo || options.timestamps ? undefined : this.garbageFacts();
    return (
      pickCompaction(tree, compaction, this.env.clock.wallMs(), garbage) ?? {
        options,
        untilMs: isFifo ? nextExpiryMs(tree, compaction) : NEVER,
        reader: garbage && awaitsReader(tree, garbage.oldestReader) ? garbage.oldestReader : undefined,
      }
    );
  }

  private garbageFacts(): GarbageFacts<Table> {
    return {
      oldestReader: oldestReaderIn(this.env.snapshots.history()),
      tombstonesOf: (table) => this.tombstonesOf(table),
      isSettled: (table) => this.settled.has(table),
    };
  }

  /** A pick can do without. The reads and merges that need the table will report it. */
  private tombstonesOf(table: Table): readonly RangeTombstone[] {
    try {
      return table.tombstones().all;
    } catch (error) {
      this.env.observer.log('debug', `cannot weigh some range deletions: ${messageOf(error)}`);
      return [];
    }
  }

  private warnOfTtl(style: string): void {
    if (this.hasWarnedOfTtl) return;
    this.hasWarnedOfTtl = true;
    this.env.observer.log(
      'warn',
      `compaction.ttl has no effect under the style "${style}", only under "fifo"`,
    );
  }

  private setAlarm(atMs: number): void {
    if (atMs === (this.alarm?.atMs ?? NEVER)) return;
    this.alarm?.cancel();
    this.alarm = undefined;
    if (atMs === NEVER) return;
    const { clock } = this.env;
    const delayMs = Math.max(1, Math.min(LONGEST_SLEEP_MS, Math.ceil(atMs - clock.wallMs())));
    const cancel = clock.after(delayMs, () => {
      this.alarm = undefined;
      this.onAlarm();
    });
    this.alarm = { atMs, cancel };
  }
}
