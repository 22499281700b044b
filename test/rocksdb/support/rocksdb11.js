// RocksDB 11, through rocksdb-js. Each call is a process, since a bad file can crash it.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

const CHILD = fileURLToPath(new URL('./rocksdb11-child.js', import.meta.url));

/** Opens the database, takes the steps, and returns the last one's result. */
export function session(folder, options, ...steps) {
  const { error, status, signal, stdout, stderr } = spawnSync(process.execPath, [CHILD], {
    input: JSON.stringify({ folder, options, steps }),
    encoding: 'utf8',
    maxBuffer: 1 << 30,
    timeout: 100_000,
  });
  assert.ifError(error);
  if (steps.at(-1)[0] === 'kill') return assert.equal(signal, 'SIGKILL', stderr);
  assert.equal(status, 0, `rocksdb-js (${signal}): ${stderr}`);
  return JSON.parse(stdout);
}

export const rocksdb11 = {
  name: '11',
  scan: (folder, name = 'default') => session(folder, { name, readOnly: true }, ['scan']),
  get: (folder, keys) => session(folder, { readOnly: true }, ['get', keys]),
  /** The changes stay in the log, which a close would flush. */
  write: (folder, changes, name = 'default') => session(folder, { name }, ['write', changes], ['kill']),
  compact: (folder, name = 'default') => session(folder, { name }, ['compact']),
};
