import { type Command, Option } from 'commander';

const EXAMPLES = `
Examples:
  shardhost load
  shardhost load ycsb-b --config host.json --threshold "p99 < 10ms"
  shardhost load noisy-neighbour --report report.html
  shardhost load --print-preset thousand-tenants > workload.json
  shardhost load workload.json --config small.json --config large.json

Exit status: 0 if the run passed, 1 if a read was wrong, a call failed or a
threshold was not met, 2 for wrong usage, 130 after Ctrl-C.`;

function collect(value: string, earlier: readonly string[] = []): string[] {
  return [...earlier, value];
}

/** Declares `shardhost load`. The load tester itself is imported only when the command runs. */
export function registerLoad(program: Command): void {
  const runFlags = ['config', 'report', 'threshold', 'duration', 'seed'];
  program
    .command('load')
    .summary('run a multi-tenant load test')
    .description('Run a multi-tenant load test in a temporary folder, checking every read.')
    .argument(
      '[workload]',
      'a JSON workload file, or the name of a preset (default: mixed, about 15 seconds)',
    )
    .option(
      '--config <file>',
      "test this host configuration, whose shards' data is never touched; give two to compare them",
      collect,
    )
    .option('--report <file.html>', 'also write the run as one HTML page with plots')
    .option(
      '--threshold <condition>',
      'fail unless it holds, such as "users: p99 < 10ms"; may be repeated',
      collect,
    )
    .option('--duration <time>', "instead of the workload's, such as 30s")
    .option('--seed <number>', "instead of the workload's")
    .addOption(new Option('--list-presets', 'list the presets').conflicts([...runFlags, 'printPreset']))
    .addOption(
      new Option('--print-preset <name>', 'print a preset as a workload file to start from').conflicts(
        runFlags,
      ),
    )
    .option('--json', 'print the result as one JSON document')
    .addHelpText('after', EXAMPLES)
    .action(async (workload, flags) => {
      const [{ invoke }, { load }] = await Promise.all([
        import('../invocation.js'),
        import('./load-action.js'),
      ]);
      process.exitCode = await invoke(process, flags.json === true, (run) => load(run, workload, flags));
    });
}
