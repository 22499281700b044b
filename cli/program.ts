import { createRequire } from 'node:module';
import { Command, CommanderError } from 'commander';
import { registerLoad } from './commands/load.js';
import { declareCommands } from './declarations.js';
import { EXIT_OK, EXIT_USAGE } from './exit-status.js';
import { reportFailure } from './failure.js';
import type { Streams } from './streams.js';
import { escapeLines } from './terminal-text.js';

const { version, description } = createRequire(import.meta.url)('../../package.json');

const OVERVIEW = `
Examples:
  shardhost init host.json
  shardhost put --config host.json users u1 Ada
  shardhost scan --config host.json users
  shardhost load --config host.json

Exit status: 0 for success, 1 for a failure or a key that is not found, 2 for wrong
usage or an invalid configuration.`;

/** Gives the exit status, unless the command has set the process's own. */
export async function runCommand(args: readonly string[], streams: Streams): Promise<number | undefined> {
  let status: number | undefined;
  const program = new Command('shardhost')
    .description(description)
    .version(version)
    .addHelpText('after', OVERVIEW)
    .showHelpAfterError('Run it with --help to see the usage.')
    .configureOutput({
      writeOut: (text) => streams.stdout.write(text),
      writeErr: (text) => streams.stderr.write(escapeLines(text)),
    })
    .exitOverride();
  registerLoad(program);
  declareCommands(program, streams, (outcome) => {
    status = outcome;
  });
  try {
    await program.parseAsync(args, { from: 'user' });
    return status;
  } catch (error) {
    // Commander has printed its own message.
    if (error instanceof CommanderError) return error.exitCode === 0 ? EXIT_OK : EXIT_USAGE;
    return reportFailure(error, streams.stderr);
  }
}
