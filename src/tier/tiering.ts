import type { Step } from '../compaction/agenda.js';
import { type Compaction, tablesOf } from '../compaction/compaction.js';
import type { RemoteTables } from '../environment.js';
import type { ShardhostError } from '../errors.js';
import type { Family } from '../family.js';
import type { Store } from '../store.js';
import type { Table } from '../table/table.js';
import { Mover } from './mover.js';
import { narrowed, PIECE_LEVEL, pickDescent, pickStopgap } from './placement.js';

/** One merge stages at most so many target sizes, and at most this part of the disk allowance. */
const STAGED_TABLES = 8;
const STAGED_SHARE = 1 / 4;
/** Under a disk limit, tables are written small enough for a merge to stage a few. */
const TABLE_SHARE = 1 / 16;
const MIN_TABLE_BYTES = 32 * 1024;
/** With less room than this part of the allowance, nothing is gained by hurrying. */
const MIN_ROOM_SHARE = 1 / 16;
const MIN_ROOM_BYTES = 8 * 1024;

export interface TieringClient {
  diskBytes(): number;
  /** Those that a flush would retire. */
  logBytes(): number;
  flush(): Promise<void>;
  changed(): void;
  failed(error: ShardhostError): void;
}

function isTiered(family: Family): boolean {
  return family.options.remoteLastLevel || family.remoteBytes > 0;
}

/** Fits an engine's compactions to its remote tables, and sends data down when the disk runs short. */
export class Tiering {
  readonly mover: Mover;
  /** The next merge that has remote inputs. */
  private planned: Step | undefined = undefined;
  private readonly pieces = new WeakSet<Table>();
  private isFlushing = false;
  private wasPressed = false;

  constructor(
    private readonly store: Store,
    private readonly remote: RemoteTables,
    private readonly client: TieringClient,
  ) {
    this.mover = new Mover(store, remote, { ...client, isPressed: () => this.isPressed });
  }

  get hasPlan(): boolean {
    const { planned } = this;
    if (planned === undefined) return false;
    const { levels } = planned.family.tree;
    const isValid = planned.inputs.every(({ level, tables }) =>
      tables.every((table) => !table.isClosed && levels[level].includes(table)),
    );
    if (!isValid) this.plan(undefined);
    return isValid;
  }

  /** The planned merge waits for its inputs. */
  get isWaiting(): boolean {
    return this.hasPlan && !this.isAtHand(this.planned as Step);
  }

  /** Whether work that is under way or due will free some of the disk. */
  get isMakingRoom(): boolean {
    return (
      this.isPressed || (this.hasPlan && this.store.families.some(({ options }) => options.remoteLastLevel))
    );
  }

  /** What could go to the remote takes half of the room that the other files leave. */
  private get isPressed(): boolean {
    const { movable, room } = this.weigh();
    return movable >= room / 2;
  }

  /** For when the engine's files have grown. */
  checkDisk(): void {
    const { movable, room } = this.weigh();
    const isPressed = movable >= room / 2;
    const isNew = isPressed && !this.wasPressed;
    this.wasPressed = isPressed;
    if (isPressed && !this.isFlushing && this.client.logBytes() >= room / 4) {
      this.isFlushing = true;
      const ended = (): void => {
        this.isFlushing = false;
      };
      // The flusher reports its own failures.
      this.client.flush().then(ended, ended);
    }
    if (isNew) this.client.changed();
  }

  targetFileSizeOf(family: Family): number {
    const { targetFileSize } = family.options.compaction;
    if (!family.options.remoteLastLevel) return targetFileSize;
    return Math.min(targetFileSize, Math.max(MIN_TABLE_BYTES, this.remote.diskAllowance() * TABLE_SHARE));
  }

  /** The step to take now, given the one that the pickers want. */
  steer(usual: Step | undefined, mayPlan: boolean): Step | undefined {
    if (usual?.kind === 'drop') return usual;
    if (this.hasPlan) return this.isWaiting ? this.meanwhile(usual) : this.planned;
    if (!mayPlan) return usual;
    const wanted = usual ?? (this.isPressed ? this.descent(() => true) : undefined);
    return wanted && this.towards(wanted);
  }

  /** A sweep counts a step as done when it picks it, so the pieces that one leaves go down first. */
  nextPiece(): Step | undefined {
    return this.descent((family) => family.tree.levels[PIECE_LEVEL].length > 0);
  }

  /** `wanted`, a narrower step towards it, or what can be done while its inputs are fetched. */
  towards(wanted: Step): Step | undefined {
    const { family } = wanted;
    if (!isTiered(family)) return wanted;
    const maxBytes = Math.min(
      STAGED_TABLES * this.targetFileSizeOf(family),
      STAGED_SHARE * this.remote.diskAllowance(),
    );
    const step = { ...narrowed(family.tree, wanted, maxBytes, (table) => this.pieces.has(table)), family };
    if (this.isAtHand(step)) return step;
    this.plan(step);
    this.mover.advance();
    return this.meanwhile(undefined);
  }

  /** For a merge that has a thread. `ended` must follow. */
  began(step: Step): void {
    if (this.planned === undefined) this.mover.claim(step.family, tablesOf(step.inputs));
  }

  wrote(step: Step, tables: readonly Table[]): void {
    if (step.cuts !== undefined) for (const table of tables) this.pieces.add(table);
  }

  ended(): void {
    if (!this.hasPlan) this.plan(undefined);
  }

  private plan(step: Step | undefined): void {
    this.planned = step;
    this.mover.claim(step?.family ?? this.store.families[0], tablesOf(step?.inputs ?? []));
  }

  private isAtHand({ kind, inputs }: Compaction<Table>): boolean {
    return kind !== 'merge' || tablesOf(inputs).every((table) => this.mover.localMetaOf(table) !== undefined);
  }

  /** Of the planned merge's family only level 0 may change, and nothing may enter its last level. */
  private meanwhile(usual: Step | undefined): Step | undefined {
    if (usual !== undefined && usual.family !== this.planned?.family && this.isAtHand(usual)) return usual;
    for (const family of this.store.families) {
      const stopgap = pickStopgap(family.tree, family.options.compaction);
      if (stopgap !== undefined && this.isAtHand(stopgap)) return { ...stopgap, family };
    }
    return undefined;
  }

  private descent(isChosen: (family: Family) => boolean): Step | undefined {
    for (const family of this.store.families) {
      if (!family.options.remoteLastLevel || !isChosen(family)) continue;
      const compaction = { ...family.options.compaction, targetFileSize: this.targetFileSizeOf(family) };
      const step = pickDescent(family.tree, compaction);
      if (step !== undefined) return { ...step, family };
    }
    return undefined;
  }

  private weigh(): { readonly movable: number; readonly room: number } {
    const allowance = this.remote.diskAllowance();
    const families = this.store.families.filter(({ options }) => options.remoteLastLevel);
    if (families.length === 0 || allowance === Number.POSITIVE_INFINITY)
      return { movable: 0, room: Number.POSITIVE_INFINITY };
    const movable = families.reduce((sum, family) => sum + family.localTableBytes, this.client.logBytes());
    const fixed = this.client.diskBytes() - this.mover.stagedBytes - movable;
    return { movable, room: Math.max(allowance - fixed, allowance * MIN_ROOM_SHARE, MIN_ROOM_BYTES) };
  }
}
