// RocksDB 7.8, through Debian's `ldb` and `sst_dump`. These are built with assertions on.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { copyOf, filesIn } from './folders.js';
import { runUntilKilled } from './kill.js';

function run(tool, args, input) {
  const result = spawnSync(tool, args, { input, encoding: 'latin1', maxBuffer: 1 << 30, timeout: 100_000 });
  assert.ifError(result.error);
  assert.equal(result.signal, null, `${tool} ${args.join(' ')}: ${result.stderr}`);
  return result;
}

export function ldb(folder, args, input = '') {
  const { status, stdout, stderr } = run('ldb', [`--db=${folder}`, ...args], input);
  assert.equal(status, 0, `ldb ${args.join(' ')}: ${stderr} ${stdout.slice(-200)}`);
  return stdout;
}

/** Its keys and values are bytes of its own choosing, the same in each run. */
export function dbBench(folder, ...flags) {
  const { status, stderr } = run('db_bench', [`--db=${folder}`, '--seed=1', '--value_size=8', ...flags]);
  assert.equal(status, 0, `db_bench ${flags.join(' ')}: ${stderr}`);
}

/** The options file that counts. */
export const optionsIn = (folder) => readFileSync(filesIn(folder, /^OPTIONS-\d+$/).at(-1), 'utf8');

/** `sst_dump` exits with 0 whatever it finds, and skips the checksums unless told. */
export function isSoundTable(path) {
  const { stdout, stderr } = run('sst_dump', [`--file=${path}`, '--command=verify', '--verify_checksum']);
  return stdout.includes('The file is ok') && !stderr.includes('corrupted');
}

export function propertiesOf(path) {
  return run('sst_dump', [`--file=${path}`, '--command=none', '--show_properties']).stdout;
}

/** Each section's settings are separated by spaces. */
export function writeOptions(folder, { db = '', family = '', table = '', tableFormat = 'BlockBasedTable' }) {
  for (const path of filesIn(folder, /^OPTIONS/)) rmSync(path);
  const section = (title, settings) => `[${title}]\n${settings.replaceAll(' ', '\n')}\n`;
  writeFileSync(
    join(folder, 'OPTIONS-000001'),
    section('Version', 'rocksdb_version=7.8.3 options_file_version=1.1') +
      section('DBOptions', db) +
      section('CFOptions "default"', family) +
      section(`TableOptions/${tableFormat} "default"`, table),
  );
}

export function create(folder, options) {
  ldb(folder, ['--create_if_missing', 'load']);
  if (options !== undefined) writeOptions(folder, options);
}

const commandsFor = (changes) =>
  changes
    .map(([key, value]) => (value === null ? `delete 0x${key}\n` : `put 0x${key} 0x${value}\n`))
    .join('');

const pairsIn = (output) =>
  [...output.toLowerCase().matchAll(/^0x(\w*) (?::|==>) 0x(\w*)$/gm)].map(([, key, value]) => [key, value]);

export const rocksdb7 = {
  name: '7.8',

  scan: (folder, family = 'default') => pairsIn(ldb(folder, [`--column_family=${family}`, '--hex', 'scan'])),

  /** `query` opens for writing, so it gets a copy. It stops at a missing key, and then starts over. */
  get(folder, keys) {
    const copy = copyOf(folder);
    const values = [];
    while (values.length < keys.length) {
      const commands = keys.slice(values.length).map((key) => `get 0x${key}\n`);
      const { stdout, stderr } = run('ldb', [`--db=${copy}`, '--hex', 'query'], commands.join(''));
      values.push(...pairsIn(stdout).map(([, value]) => value));
      if (values.length === keys.length) break;
      assert.ok(stdout.includes(`Not found 0x${keys[values.length]}\n`), stderr);
      values.push(null);
    }
    return values;
  },

  /** The changes stay in the log. What the log held before goes to level 0. */
  write(folder, changes, family = 'default') {
    ldb(folder, [`--column_family=${family}`, '--hex', 'query'], commandsFor(changes));
  },

  compact(folder, family = 'default') {
    ldb(folder, [`--column_family=${family}`, 'compact']);
  },
};

/** The answers to `help` push the earlier ones out of the tool's buffer. */
export async function writeAndKill(folder, changes) {
  const input = commandsFor(changes) + 'help\n'.repeat(1000);
  await runUntilKilled('ldb', [`--db=${folder}`, '--hex', 'query'], input, (output) =>
    output.includes('<key>'),
  );
}
