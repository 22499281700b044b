#!/usr/bin/env node
import { createRequire } from 'node:module';
import { Command, CommanderError } from 'commander';
import { messageOf, ShardhostError, systemCode } from '../src/errors.js';
import { EXIT_FAILED, EXIT_OK, EXIT_USAGE } from './exit-status.js';

const { version, description } = createRequire(import.meta.url)('../../package.json');

const program = new Command('shardhost')
  .description(description)
  .version(version)
  .showHelpAfterError('Run it with --help to see the usage.')
  .exitOverride();

// Each command's code is imported only when it runs, so that --help and the others start quickly.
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
    const { load } = await import('./commands/load.js');
    process.exitCode = await load(workload, flags);
  });

function report(error: unknown): number {
  // Commander has printed its own message.
  if (error instanceof CommanderError) return error.exitCode === 0 ? EXIT_OK : EXIT_USAGE;
  // Anything without a code is our bug, and its stack is wanted.
  if (systemCode(error) === undefined) throw error;
  console.error(`shardhost: ${messageOf(error)}`);
  return error instanceof ShardhostError && error.code === 'CONFIG_INVALID' ? EXIT_USAGE : EXIT_FAILED;
}

try {
  await program.parseAsync();
} catch (error) {
  process.exitCode = report(error);
}
