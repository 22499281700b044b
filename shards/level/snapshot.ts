import { AbstractSnapshot } from 'abstract-level';
import type { Snapshot } from '../api/types.js';
import type { Connection } from './connection.js';
import { levelError } from './errors.js';

// abstract-level's types leave out the constructor's argument.
const Base = AbstractSnapshot as new (options: object) => AbstractSnapshot;

/** Level makes a snapshot synchronously. Ours has its place among the calls at once, but arrives later. */
export class LevelSnapshot extends Base {
  readonly #taken: Promise<Snapshot>;

  constructor(connection: Connection, options: object) {
    super(options);
    this.#taken = connection.line.run(() => connection.shard.snapshot());
    // The error is for whoever reads from it.
    this.#taken.catch(() => undefined);
  }

  /** Runs `work` with the shard's snapshot behind a `snapshot` option, which stays open until it ends. */
  static async use<Result>(option: unknown, work: (snapshot: Snapshot) => Promise<Result>): Promise<Result> {
    if (!(option instanceof LevelSnapshot))
      throw levelError(
        'LEVEL_NOT_SUPPORTED',
        "The snapshot option must come from this database's snapshot()",
      );
    option.ref();
    try {
      return await work(await option.#taken);
    } finally {
      option.unref();
    }
  }

  async _close(): Promise<void> {
    await (await this.#taken.catch(() => undefined))?.close();
  }
}
