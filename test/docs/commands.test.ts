import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { newFolder } from '../support/hosts.ts';
import { blocksIn, PAGES, ROOT } from './pages.ts';
import { furnish } from './scratch.ts';

/** From the command's name to the end of its arguments. */
const COMMAND = /(?<=^|[|&;] *)shardhost (?:'[^']*'|"[^"]*"|[^|&;<>#'"])*/g;
/** Load tests take long, and a word in capitals stands for something. */
const NOT_QUICK = /shardhost load\b|[ [][A-Z]{3,}\b|\[--/;
/** A line is run only if it uses no other program than these. */
const PROGRAMS = /^(shardhost|cat|echo|printf|head|wc|gzip|gunzip|zcat)\b/;

function linesOf(page: string): string[] {
  return blocksIn(['sh', 'bash'], [page])
    .flatMap(({ code }) => code.replaceAll('\\\n', '').split('\n'))
    .map((line) =>
      line
        .trim()
        .replace(/^npx (?=shardhost)/, '')
        .replace(/ +# .*/, ''),
    )
    .filter((line) => line.match(COMMAND) !== null);
}

function runLine(line: string, cwd: string, flags = '') {
  const script = `shardhost() { "$NODE" ${flags} "$MAIN" "$@"; }; ${line}`;
  const { status, stderr } = spawnSync('bash', ['-o', 'pipefail', '-c', script], {
    cwd,
    encoding: 'utf8',
    input: '',
    timeout: 60_000,
    env: {
      ...process.env,
      NODE: process.execPath,
      MAIN: join(ROOT, 'dist/cli/main.js'),
      PARSE_ONLY: new URL('./parse-only.js', import.meta.url).href,
    },
  });
  return status === 0 ? [] : [`${line}\n${stderr}`];
}

const isQuick = (line) =>
  !NOT_QUICK.test(line) && line.split(/\||&&|;/).every((part) => PROGRAMS.test(part.trim()));

/** Square brackets mark what is optional. */
const parseLine = (line, cwd) =>
  line
    .match(COMMAND)
    .flatMap((command) => runLine(command.replace(/[[\]]|\.\.\./g, ''), cwd, '--import "$PARSE_ONLY"'));

// A page's lines run in order, in one folder. It has a host.json, unless the page begins by making one.
test.each(PAGES.filter((page) => linesOf(page).length > 0))('%s', (page) => {
  const lines = linesOf(page);
  const folder = /^shardhost init/.test(lines[0]) ? newFolder() : furnish(newFolder());
  expect(lines.flatMap((line) => (isQuick(line) ? runLine : parseLine)(line, folder))).toEqual([]);
});

test('an option or a command that does not exist is noticed, and nothing is run', () => {
  const folder = newFolder();
  expect(parseLine('shardhost load missing.json --config missing.json', folder)).toEqual([]);
  expect(parseLine('shardhost load --no-such-option', folder)).toHaveLength(1);
  expect(parseLine('shardhost no-such-command', folder)).toHaveLength(1);
});
