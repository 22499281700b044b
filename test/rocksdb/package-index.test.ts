// Real data: Debian's package index, one shard for each section.
import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { openHost } from '../../dist/shards/index.js';
import { scratchPath } from './support/folders.js';
import { rocksdb7 } from './support/rocksdb7.js';
import { hex, rowsOf } from './support/rows.js';

const BATCH_RECORDS = 100;

function readSections() {
  const index = execFileSync('apt-cache', ['dumpavail'], { encoding: 'utf8', maxBuffer: 1 << 30 });
  const records = index.split('\n\n').filter((record) => record.trim() !== '');
  const sections = new Map();
  for (const record of records) {
    const field = (name) => new RegExp(`^${name}: (.*)$`, 'm').exec(record)?.[1] ?? 'none';
    const section = field('Section');
    if (!sections.has(section)) sections.set(section, new Map());
    sections.get(section).set(['Package', 'Architecture', 'Version'].map(field).join(' '), record);
  }
  expect(records.length, 'the package index is too small: run apt-get update').toBeGreaterThan(10_000);
  expect([...sections.values()].reduce((sum, section) => sum + section.size, 0)).toBe(records.length);
  return sections;
}

async function withHost(dir, use) {
  const host = await openHost({ dir, resources: { blockCache: { capacity: '16MiB' } } });
  try {
    return await use(host);
  } finally {
    await host.close();
  }
}

async function store(host, name, records) {
  await host.createShard(name);
  const puts = [...records].map(([key, value]) => ({ type: 'put', key, value }));
  for (let at = 0; at < puts.length; at += BATCH_RECORDS) {
    await host.shard(name).batch(puts.slice(at, at + BATCH_RECORDS));
  }
}

test('every record reads back after a reopen, and ldb scans the same rows', async () => {
  const sections = readSections();
  const dir = scratchPath();
  await withHost(dir, (host) =>
    Promise.all([...sections].map(([name, records]) => store(host, name, records))),
  );

  const paths = new Map();
  await withHost(dir, async (host) => {
    for (const [name, records] of sections) {
      const shard = host.shard(name);
      expect(await shard.getMany([...records.keys()]), name).toEqual([...records.values()]);
      expect(await shard.iterator().all(), name).toEqual(rowsOf(records));
      paths.set(name, shard.path);
    }
  });
  for (const [name, records] of sections) {
    expect(rocksdb7.scan(paths.get(name)), name).toEqual(rowsOf(records).map((row) => row.map(hex)));
  }
});
