import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';

/** Sends SIGKILL once `isDue` holds for the output so far, and returns all of the output. */
export async function runUntilKilled(command, args, input, isDue) {
  const child = spawn(command, args, { stdio: ['pipe', 'pipe', 'inherit'], timeout: 100_000 });
  let output = '';
  child.stdout.on('data', (chunk) => {
    output += chunk;
    if (isDue(output)) child.kill('SIGKILL');
  });
  // The input stays open so that the child waits, and the kill may then break the pipe.
  child.stdin.on('error', () => {}).write(input);
  const [status, signal] = await once(child, 'close');
  assert.equal(signal, 'SIGKILL', `${command} ended by itself with status ${status}`);
  return output;
}
