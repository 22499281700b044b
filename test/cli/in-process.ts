import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable, Writable } from 'node:stream';
import { runCommand } from '../../dist/cli/program.js';
import { newFolder } from '../support/hosts.js';

function collector() {
  const chunks: Buffer[] = [];
  const stream = new Writable({
    write(chunk, _encoding, done) {
      chunks.push(chunk);
      done();
    },
  });
  return { stream, text: () => Buffer.concat(chunks).toString() };
}

/** Runs the command line in this process, with `input` as standard input. */
export async function shardhost(args: string[], input: string | Buffer = '') {
  const [stdout, stderr] = [collector(), collector()];
  const stdin = Readable.from([Buffer.from(input)], { objectMode: false });
  const status = await runCommand(args, { stdin, stdout: stdout.stream, stderr: stderr.stream });
  return { status, stdout: stdout.text(), stderr: stderr.text() };
}

/** A config file with the shard `s`, whose host folder does not exist yet. */
export function configured(settings = {}) {
  const folder = newFolder();
  const file = join(folder, 'host.json');
  const config = { dir: join(folder, 'data'), workers: 1, shards: { s: {} }, ...settings };
  writeFileSync(file, JSON.stringify(config));
  /** `words` are split at spaces, and `more` are taken as they are. */
  const argsOf = (words: string, ...more: string[]) => [...words.split(' '), ...more, '--config', file];
  const run = (words: string, ...more: string[]) => shardhost(argsOf(words, ...more));
  return { folder, file, config, argsOf, run };
}
