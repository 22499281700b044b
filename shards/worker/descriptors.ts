import { HOST, type Ledger, type Owner, Tally } from '../../resource/ledger.js';
import { OpenTables } from '../../src/table/table-file.js';
import type { DescriptorAccount } from '../counted-file-system.js';
import { MOST_PER_ENGINE, spareDescriptors } from '../descriptor-budget.js';

interface Pool {
  open: number;
  readonly tables: OpenTables;
}

/**
 * One worker's part of the descriptor limits. Background jobs have a reserve, and the workers split
 * the rest evenly. Only so many engines are open that their logs and locks always fit, and table
 * files use whatever those leave at the moment.
 */
export class Descriptors {
  /** Groups with a rate of their own, each of which may have jobs paused. */
  ratedGroups = 0;
  private open = 0;
  /** By group, with ungrouped shards under the host. */
  private readonly pools = new Map<Owner, Pool>();

  constructor(
    private readonly ledger: Ledger,
    private readonly workers: number,
    private readonly syncLanes: number,
  ) {}

  /** How many engines of a group, or of the host, may be open on this worker. */
  engineLimit(pool: Owner): number {
    return Math.max(1, Math.floor(this.shareOf(pool) / MOST_PER_ENGINE));
  }

  tablesOf(group: Owner): OpenTables {
    return this.poolOf(group).tables;
  }

  /** Valid while the shard stays in its group. */
  accountOf(shard: Owner): DescriptorAccount {
    const group = this.ledger.parentOf(shard);
    const pool = this.poolOf(group);
    return {
      makeRoom: () => this.shed(group, 1),
      count: (change) => {
        this.open += change;
        pool.open += change;
        this.ledger.count(shard, Tally.openFiles, change);
      },
    };
  }

  /** After a limit was lowered. */
  trim(): void {
    for (const group of this.pools.keys()) this.shed(group, 0);
  }

  private poolOf(group: Owner): Pool {
    const pool = this.pools.get(group) ?? { open: 0, tables: new OpenTables() };
    this.pools.set(group, pool);
    return pool;
  }

  private shareOf(pool: Owner): number {
    const spare = spareDescriptors(this.ledger, pool, this.ratedGroups, this.syncLanes);
    return Math.max(MOST_PER_ENGINE, Math.floor(spare / this.workers));
  }

  private shed(group: Owner, room: number): void {
    const own = this.poolOf(group);
    if (group !== HOST) while (own.open + room > this.shareOf(group) && own.tables.closeOne());
    while (this.open + room > this.shareOf(HOST)) {
      const fullest = [...this.pools.values()].reduce((a, b) => (b.tables.count > a.tables.count ? b : a));
      if (!fullest.tables.closeOne()) return;
    }
  }
}
