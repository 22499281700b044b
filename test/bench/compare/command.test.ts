import { spawnSync } from 'node:child_process';
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';

const script = fileURLToPath(new URL('../../../scripts/bench.mjs', import.meta.url));

function bench(words) {
  const dir = mkdtempSync(join(tmpdir(), 'shardhost-compare-'));
  onTestFinished(() => rmSync(dir, { recursive: true }));
  const args = [script, ...words.split(' '), '--stores', 'shardhost', '--dir', dir];
  const result = spawnSync(process.execPath, args, { encoding: 'utf8' });
  expect(readdirSync(dir)).toEqual([]);
  return result;
}

test('runs every workload on shardhost', () => {
  const { status, stdout, stderr } = bench('one tenants 3 neighbour memory --runs 1 --scale 0.01 --json');
  expect(status, stderr).toBe(0);
  const { workloads } = JSON.parse(stdout);
  expect(workloads.map(({ workload }) => workload)).toEqual(['one', 'tenants 3', 'neighbour', 'memory']);
  for (const { figures } of workloads) expect(figures.at(-1).stores.shardhost.median).toBeGreaterThan(0);
});

test('runs the YCSB mixes, synced puts and ten times the data, with CPU times beside each rate', () => {
  const { status, stdout, stderr } = bench('ycsb synced tenfold --runs 1 --scale 0.0005 --json');
  expect(status, stderr).toBe(0);
  const figures = JSON.parse(stdout).workloads.flatMap((workload) => workload.figures);
  const rates = ['load', ...'ABCFDE', 'synced put', 'put', 'batch', 'get'];
  const suffixes = ['', ', CPU', ...(process.platform === 'linux' ? [", caller's CPU"] : [])];
  const names = rates.flatMap((rate) => suffixes.map((suffix) => rate + suffix));
  expect(figures.map(({ name }) => name)).toEqual([...names, 'peak RSS']);
  for (const { stores } of figures) expect(stores.shardhost.median).toBeGreaterThan(0);
});

test('gives up on a run that takes too long', () => {
  const { status, stdout } = bench('neighbour --timeout 1');
  expect(status).toBe(1);
  expect(stdout).toContain('shardhost timed out in run 1.');
});

test.each(['two', 'tenants', 'tenants 0', 'ycsb g', 'one --runs 0'])('refuses "%s"', (words) => {
  expect(bench(words)).toMatchObject({ status: 2, stdout: '' });
});
