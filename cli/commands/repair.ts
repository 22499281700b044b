import { formatBytes } from '../../config/format-units.js';
import { type RepairOptions, salvageShard, verifyShards } from '../../shards/repair.js';
import { EXIT_FAILED, EXIT_OK } from '../exit-status.js';
import { ProgressBar } from '../progress-bar.js';
import { escapeLines } from '../terminal-text.js';

export interface RepairFlags {
  readonly config: string;
  readonly json?: true;
}

/** Short work shows no progress. */
const QUIET_BYTES = 16 * 1024 * 1024;

function print(text: string): void {
  console.log(escapeLines(text));
}

async function withProgress<T>(stage: string, work: (options: RepairOptions) => Promise<T>): Promise<T> {
  using bar = new ProgressBar(process.stderr);
  return await work({
    onProgress(shard: string, done: number, total: number): void {
      if (total > QUIET_BYTES)
        bar.update(stage, done / total, escapeLines(`${JSON.stringify(shard)}, ${formatBytes(total)}`));
    },
  });
}

/** Gives the exit status. */
export async function verify(names: readonly string[], flags: RepairFlags): Promise<number> {
  const shards = await withProgress('Verifying', (options) =>
    verifyShards(flags.config, names.length > 0 ? names : undefined, options),
  );
  const unsound = shards.filter(({ problems }) => problems.length > 0);
  if (flags.json) print(JSON.stringify({ ok: unsound.length === 0, shards }, null, 2));
  else {
    for (const { name, files, entries, problems, warnings } of shards) {
      print(
        `${JSON.stringify(name)}: ${problems.length > 0 ? 'FAILED' : `ok, ${entries} entries in ${files} files`}`,
      );
      for (const { code, message } of problems) print(`  ${code}: ${message}`);
      for (const warning of warnings) print(`  warning: ${warning}`);
    }
    if (unsound.some(({ problems }) => problems.some(({ code }) => code === 'CORRUPTION'))) {
      print('Restore a damaged shard from a backup, or save what is left of it with `shardhost salvage`.');
    }
  }
  return unsound.length === 0 ? EXIT_OK : EXIT_FAILED;
}

/** Gives the exit status. */
export async function salvage(name: string, flags: RepairFlags): Promise<number> {
  const result = await withProgress('Salvaging', (options) => salvageShard(flags.config, name, options));
  const summary = `${JSON.stringify(name)}: saved ${result.entries} keys. The old folder is now ${result.damagedPath}`;
  print(flags.json ? JSON.stringify(result, null, 2) : [summary, ...result.losses].join('\n  '));
  return EXIT_OK;
}
