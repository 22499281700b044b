// The commands' arguments and help. A command's code is imported only when it runs, so that start-up is quick.

import type { Command } from 'commander';
import { type Invocation, invoke } from './invocation.js';
import type { Streams } from './streams.js';

/** A name in commander's notation, and its help. */
type Parameter = readonly [name: string, help: string];

/** Gives the exit status. Commander has checked that the required arguments and flags are there. */
type Action = (run: Invocation, args: string[], flags: never) => Promise<number>;

interface Declaration {
  readonly name: string;
  readonly summary: string;
  readonly description: string;
  readonly parameters: readonly Parameter[];
  /** Each without `shardhost` and the command's name. */
  readonly examples: readonly string[];
}

const CONFIG: Parameter = ['--config <file>', "the host's configuration"];
const JSON_FLAG: Parameter = ['--json', 'print the result as one JSON document'];
const SHARD: Parameter = ['<shard>', "the shard's name"];
const KEY: Parameter = ['<key>', 'the key; put -- before one that starts with a dash'];
const FAMILY: Parameter = ['--family <name>', 'a column family other than the default one'];
const HEX: Parameter = ['--hex', 'keys and values are hex, in and out'];
const READING: readonly Parameter[] = [
  CONFIG,
  FAMILY,
  HEX,
  ['--timestamp <time>', 'read as of this time, in a shard with timestamps'],
];
const WRITING: readonly Parameter[] = [
  CONFIG,
  FAMILY,
  HEX,
  ['--timestamp <time>', 'the time of the write, which a shard with timestamps needs'],
];
const CREATE: Parameter = ['--create', 'make the shard and the family if they do not exist'];
const RANGE: readonly Parameter[] = [
  ['--gt <key>', 'only keys after this one'],
  ['--gte <key>', 'only keys from this one on'],
  ['--lt <key>', 'only keys before this one'],
  ['--lte <key>', 'only keys up to and including this one'],
  ['--prefix <key>', 'only keys that start with this'],
  ['--reverse', 'from the last key to the first'],
  ['--limit <count>', 'at most so many entries'],
];

const COMMANDS: readonly (Declaration & { load(): Promise<Action> })[] = [
  {
    name: 'init',
    summary: 'write a starter configuration',
    description:
      'Write a commented configuration that opens as it is. An existing file is never overwritten.',
    parameters: [['[file]', 'where to write it, or - for standard output (default: host.json)']],
    examples: ['', 'staging.json'],
    load: async () => (await import('./commands/init.js')).init,
  },
  {
    name: 'check',
    summary: 'validate a configuration and show its defaults',
    description:
      'Validate a configuration, and print it as JSON with every default filled in. Nothing is created or opened.',
    parameters: [['<file>', 'the configuration']],
    examples: ['host.json', 'host.json | jq .resources'],
    load: async () => (await import('./commands/check.js')).check,
  },
  {
    name: 'schema',
    summary: "print the configuration's JSON Schema",
    description: 'Print the JSON Schema from which editors complete and explain the keys of a configuration.',
    parameters: [],
    examples: ['> shardhost.schema.json'],
    load: async () => (await import('./commands/schema.js')).schema,
  },
  {
    name: 'stats',
    summary: 'show the size and shape of shards',
    description: "Show each shard's size on disk and its tables, or one shard level by level.",
    parameters: [['[shard]', "a shard's name (default: all)"], CONFIG],
    examples: ['--config host.json', '--config host.json users --json'],
    load: async () => (await import('./commands/stats.js')).stats,
  },
  {
    name: 'get',
    summary: "print a key's value",
    description:
      "Print a key's value, or exit with 1 if it has none. Control characters and binary data are escaped, within $'...'.",
    parameters: [SHARD, KEY, ...READING],
    examples: ['--config host.json users u1', '--config host.json users --hex 00ff'],
    load: async () => (await import('./commands/keys.js')).get,
  },
  {
    name: 'put',
    summary: "set a key's value",
    description: "Set a key's value. It is durable once the command has ended.",
    parameters: [SHARD, KEY, ['<value>', 'its value'], ...WRITING, CREATE],
    examples: [`--config host.json users u1 '{"plan":"free"}'`, '--config host.json users --hex 00ff c0ffee'],
    load: async () => (await import('./commands/keys.js')).put,
  },
  {
    name: 'del',
    summary: 'delete a key',
    description: 'Delete a key. It is no failure if the key has no value.',
    parameters: [SHARD, KEY, ...WRITING],
    examples: ['--config host.json users u1', '--config host.json users --hex 00ff'],
    load: async () => (await import('./commands/keys.js')).del,
  },
  {
    name: 'scan',
    summary: 'list keys and values in order',
    description:
      "Print a line for each entry: its key, a tab and its value. Control characters and binary data are escaped, within $'...'.",
    parameters: [SHARD, ...READING, ...RANGE],
    examples: [
      '--config host.json users --prefix u --limit 10',
      '--config host.json users --gte u1 --lt u5 --reverse --json',
    ],
    load: async () => (await import('./commands/scan.js')).scan,
  },
  {
    name: 'export',
    summary: 'write a shard as JSON Lines',
    description:
      'Write one {"key":...,"value":...} on each line. What is not UTF-8 is base64, and marked as such. A file is replaced only once the export is complete.',
    parameters: [SHARD, ['[file]', 'where to write (default, or -: standard output)'], ...READING, ...RANGE],
    examples: [
      '--config host.json users users.jsonl',
      '--config host.json users --prefix u | gzip > u.jsonl.gz',
    ],
    load: async () => (await import('./commands/export.js')).exportRecords,
  },
  {
    name: 'import',
    summary: 'read JSON Lines into a shard',
    description:
      'Put the {"key":...,"value":...} of each line. A value that is not a string is stored as its JSON text. A bad line stops the import, and those before it stay written.',
    parameters: [SHARD, ['[file]', 'what to read (default, or -: standard input)'], ...WRITING, CREATE],
    examples: ['--config host.json users users.jsonl', '--config host.json copy --create < users.jsonl'],
    load: async () => (await import('./commands/import.js')).importRecords,
  },
  {
    name: 'compact',
    summary: 'rewrite a shard to free its space',
    description: "Rewrite the tables of all of a shard's families, dropping what was deleted or overwritten.",
    parameters: [SHARD, CONFIG],
    examples: ['--config host.json users'],
    load: async () => (await import('./commands/compact.js')).compact,
  },
  {
    name: 'backup',
    summary: 'copy a shard to the remote',
    description:
      "Back up a shard to the config's remote. Only files that are not there yet are sent, so an interrupted backup resumes.",
    parameters: [SHARD, CONFIG],
    examples: ['--config host.json users'],
    load: async () => (await import('./commands/remote.js')).backup,
  },
  {
    name: 'backups',
    summary: "list a shard's backups",
    description: "List a shard's backups, oldest first. It works while the host runs.",
    parameters: [SHARD, CONFIG],
    examples: ['--config host.json users', '--config host.json users --json'],
    load: async () => (await import('./commands/remote.js')).backups,
  },
  {
    name: 'prune',
    summary: "delete a shard's older backups",
    description:
      'Delete all but the newest backups of a shard, and the files that only those needed. It works while the host runs.',
    parameters: [SHARD, CONFIG, ['--keep <count>', 'how many to keep']],
    examples: ['--config host.json users --keep 7'],
    load: async () => (await import('./commands/remote.js')).prune,
  },
  {
    name: 'restore',
    summary: 'make a shard from a backup',
    description:
      'Make a shard from a backup, checking every file. A shard that holds data is never overwritten.',
    parameters: [
      SHARD,
      CONFIG,
      ['--id <id>', 'the backup (default: the newest)'],
      ['--as <name>', "the new shard's name (default: the same)"],
    ],
    examples: ['--config host.json users', '--config host.json users --as users-copy'],
    load: async () => (await import('./commands/remote.js')).restore,
  },
  {
    name: 'release',
    summary: 'give a shard up, for another host to adopt',
    description: 'Upload a shard and give up its ownership. This host then refuses its calls.',
    parameters: [SHARD, CONFIG],
    examples: ['--config host.json users'],
    load: async () => (await import('./commands/remote.js')).release,
  },
  {
    name: 'adopt',
    summary: 'take over a shard through the remote',
    description: 'Download a released shard and become its owner.',
    parameters: [
      SHARD,
      CONFIG,
      ['--force', 'take it from a dead host, losing the writes since its newest backup'],
    ],
    examples: ['--config host.json users', '--config host.json users --force'],
    load: async () => (await import('./commands/remote.js')).adopt,
  },
];

const VERIFY: Declaration = {
  name: 'verify',
  summary: "check shards' files for damage",
  description: 'Check every checksum and the order of keys. The host must be closed. Nothing is changed.',
  parameters: [['[shards...]', 'the shards to check (default: all)'], CONFIG],
  examples: ['--config host.json', '--config host.json users --json'],
};

const SALVAGE: Declaration = {
  name: 'salvage',
  summary: 'save what can be read of a damaged shard',
  description: 'Replace a shard with all that can still be read of it. The old folder is kept beside it.',
  parameters: [['<shard>', 'the damaged shard'], CONFIG],
  examples: ['--config host.json users'],
};

function declare(
  program: Command,
  { name, summary, description, parameters, examples }: Declaration,
): Command {
  const command = program.command(name).summary(summary).description(description);
  for (const parameter of [...parameters, JSON_FLAG]) {
    if (parameter === CONFIG) command.requiredOption(...parameter);
    else if (parameter[0].startsWith('--')) command.option(...parameter);
    else command.argument(...parameter);
  }
  const lines = examples.map((example) => `  shardhost ${name} ${example}`.trimEnd());
  return command.addHelpText('after', `\nExamples:\n${lines.join('\n')}`);
}

/** Declares every command but `load`. The one that runs gives its exit status to `finish`. */
export function declareCommands(program: Command, streams: Streams, finish: (status: number) => void): void {
  for (const declaration of COMMANDS) {
    const command = declare(program, declaration).action(async () => {
      const action = await declaration.load();
      const flags = command.opts();
      finish(await invoke(streams, flags.json === true, (run) => action(run, command.args, flags as never)));
    });
  }
  // These two work on the calling thread, where a signal has to end the process by itself.
  declare(program, VERIFY).action(async (shards, flags) => {
    const { verify } = await import('./commands/repair.js');
    finish(await verify(shards, flags));
  });
  declare(program, SALVAGE).action(async (shard, flags) => {
    const { salvage } = await import('./commands/repair.js');
    finish(await salvage(shard, flags));
  });
}
