import type { Command } from 'commander';

/** Declares `shardhost load`. The load tester itself is imported only when the command runs. */
export function registerLoad(program: Command): void {
  program
    .command('load')
    .summary('run a multi-tenant load test')
    .description('Run a multi-tenant load test in a temporary folder, checking every read.')
    .argument('[workload]', 'a JSON workload file (default: a built-in one, of about 15 seconds)')
    .option('--config <file>', "test this host configuration; its shards' data is never touched")
    .option('--json', 'print the result as one JSON document')
    .addHelpText(
      'after',
      `
Examples:
  shardhost load
  shardhost load --config host.json
  shardhost load workload.json --config host.json --json`,
    )
    .action(async (workload, flags) => {
      const { load } = await import('./load-action.js');
      process.exitCode = await load(workload, flags);
    });
}
