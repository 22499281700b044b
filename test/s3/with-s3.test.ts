import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';

const SCRIPT = fileURLToPath(new URL('../../scripts/with-s3', import.meta.url));

test.each([
  ['with the status of its command', (script) => script.stdin.end(), 7],
  ['on a signal', (script) => script.kill('SIGTERM'), 143],
])('the script ends %s, and leaves no process and no file', async (_name, end, status) => {
  const script = spawn('bash', [SCRIPT, 'bash', '-c', 'echo "$CEPH_CONF"; read; exit 7'], {
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  onTestFinished(() => void script.kill());
  const [configFile] = await once(createInterface(script.stdout), 'line');
  const children = readFileSync(`/proc/${script.pid}/task/${script.pid}/children`, 'utf8').trim().split(' ');
  expect(children).toHaveLength(4);
  end(script);
  expect(await once(script, 'exit')).toEqual([status, null]);
  expect([dirname(configFile), ...children.map((pid) => `/proc/${pid}`)].filter(existsSync)).toEqual([]);
});
