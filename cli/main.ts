#!/usr/bin/env node
import { createRequire } from 'node:module';
import { Command, CommanderError } from 'commander';
import { messageOf, ShardhostError, systemCode } from '../src/errors.js';
import { registerLoad } from './commands/load.js';
import { EXIT_FAILED, EXIT_OK, EXIT_USAGE } from './exit-status.js';

const { version, description } = createRequire(import.meta.url)('../../package.json');

const program = new Command('shardhost')
  .description(description)
  .version(version)
  .showHelpAfterError('Run it with --help to see the usage.')
  .exitOverride();

// Each command's code is imported only when it runs, so that --help and the others start quickly.
registerLoad(program);

program
  .command('verify')
  .summary("check shards' files for damage")
  .description('Check every checksum and the order of keys. The host must be closed. Nothing is changed.')
  .argument('[shards...]', 'the shards to check (default: all)')
  .requiredOption('--config <file>', "the host's configuration")
  .option('--json', 'print the result as one JSON document')
  .addHelpText(
    'after',
    '\nExamples:\n  shardhost verify --config host.json\n  shardhost verify --config host.json users --json',
  )
  .action(async (shards, flags) => {
    const { verify } = await import('./commands/repair.js');
    process.exitCode = await verify(shards, flags);
  });

program
  .command('salvage')
  .summary('save what can be read of a damaged shard')
  .description('Replace a shard with all that can still be read of it. The old folder is kept beside it.')
  .argument('<shard>', 'the damaged shard')
  .requiredOption('--config <file>', "the host's configuration")
  .option('--json', 'print the result as one JSON document')
  .addHelpText('after', '\nExample:\n  shardhost salvage --config host.json users')
  .action(async (shard, flags) => {
    const { salvage } = await import('./commands/repair.js');
    process.exitCode = await salvage(shard, flags);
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
