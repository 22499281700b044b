import { constants, readdirSync, readFileSync, readlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { NodeFileSystem } from '../../dist/src/io/node-file-system.js';
import { binary, fill, KIB, keyOf, MIB, newFolder, noise, testHost, untilQuiet } from '../support/hosts.js';
import { SeededRandom } from '../support/seeded-random.js';
import { ThreadFaults } from '../support/thread-faults.js';

const onLinux = test.runIf(process.platform === 'linux');

/** The endings of the files in a folder that this process has open, each with whether it is with O_DIRECT. */
function openFilesIn(folder) {
  const found = readdirSync('/proc/self/fd').flatMap((descriptor) => {
    try {
      const path = readlinkSync(`/proc/self/fd/${descriptor}`);
      const [, flags] = /^flags:\s+(\d+)/m.exec(readFileSync(`/proc/self/fdinfo/${descriptor}`, 'latin1'));
      const how = Number.parseInt(flags, 8) & constants.O_DIRECT ? 'direct' : 'cached';
      return path.startsWith(`${folder}/`) ? `${path.split(/[./]/).pop()} ${how}` : [];
    } catch {
      // The listing's own descriptor is closed by now.
      return [];
    }
  });
  return [...new Set(found)].filter((file) => /^(sst|log) /.test(file)).sort();
}

onLinux('a direct file reads any range as an ordinary one does', () => {
  const random = new SeededRandom(1);
  const fs = new NodeFileSystem();
  for (const size of [0, 1, 4096, 256 * KIB, 700_001]) {
    const [path, contents] = [join(newFolder(), 'file'), noise(size, size)];
    writeFileSync(path, contents);
    const file = fs.open(path, 'direct');
    for (let round = 0; round < 40; round++) {
      const position = random.pick([0, 4095, 4096, size, size + 5000, random.between(0, size)]);
      const length = random.pick([0, 1, 4096, 256 * KIB, size, random.between(0, size + 1)]);
      const into = Buffer.alloc(length + 6, 7);
      const expected = Buffer.from(into);
      expected.set(contents.subarray(position, position + length), 3);
      expect(file.read(into, 3, length, position)).toBe(Math.max(0, Math.min(length, size - position)));
      expect(into.equals(expected), `${length} bytes at ${position} of ${size}`).toBe(true);
    }
    file.close();
  }
});

onLinux('only the tables of a directIo shard are opened with O_DIRECT, and they are counted', async () => {
  const host = await testHost({ shards: { direct: { directIo: true }, plain: {} } });
  const large = noise(MIB + 123, 1);
  const contents = [];
  for (const name of ['direct', 'plain']) {
    const shard = binary(host, name);
    await fill(shard, 256 * KIB);
    await shard.put('large', large);
    await shard.flush();
    expect(large.equals(await shard.get('large'))).toBe(true);
    contents.push(Buffer.concat(await shard.values().all()));
    await shard.put('logged', large.subarray(0, 1));
  }
  expect(contents[0].length).toBe(256 * KIB + large.length);
  expect(contents[0].equals(contents[1])).toBe(true);
  expect(openFilesIn(host.shard('direct').path)).toEqual(['log cached', 'sst direct']);
  expect(openFilesIn(host.shard('plain').path)).toEqual(['log cached', 'sst cached']);
  const { shards } = await untilQuiet(host);
  expect(shards.direct.openFiles).toBe(shards.plain.openFiles);
});

onLinux('compactions read their inputs directly too', async () => {
  const inputs = { call: 'read', path: /\.sst$/, role: 'pool', action: 0 };
  const faults = new ThreadFaults({
    direct: { ...inputs, mode: 'direct' },
    cached: { ...inputs, mode: 'read' },
  });
  const host = await testHost({ shards: { a: { directIo: true } } }, faults);
  const shard = binary(host, 'a');
  for (const name of faults.names) faults.on(name);
  for (let round = 0; round < 2; round++) {
    await fill(shard, 128 * KIB);
    await shard.flush();
  }
  const before = await shard.get(keyOf(77));
  await shard.compact();
  expect(faults.hits('direct')).toBeGreaterThan(0);
  expect(faults.hits('cached')).toBe(0);
  expect(await shard.get(keyOf(77))).toEqual(before);
  expect(await shard.keys().all()).toHaveLength(128);
});

onLinux.each([
  ['a new', 'open'],
  ['an existing', 'open'],
  ['an existing', 'read'],
])('%s shard does not open where a direct %s is refused', async (age, call) => {
  const dir = newFolder();
  if (age === 'an existing') {
    const earlier = await testHost({ dir, shards: { a: {} } });
    await earlier.shard('a').put('old', 'kept');
    await earlier.close();
  }
  const faults = new ThreadFaults({ refuse: { call, path: /./, mode: 'direct', action: 'EINVAL' } });
  faults.on('refuse');
  const host = await testHost({ dir, shards: { a: { directIo: true }, b: {} } }, faults);
  const shard = host.shard('a');
  const error = await shard.put('k', 'v').catch((thrown) => thrown);
  expect(error.code).toBe('UNSUPPORTED');
  expect(error.message).toContain('directIo');
  expect(error.message).toContain(shard.path);
  expect((await host.stats()).shards.a).toMatchObject({ open: false, openFiles: 0 });
  await host.shard('b').put('k', 'v');

  await host.tune({ shards: { a: { directIo: false } } });
  expect(await shard.iterator().all()).toEqual(age === 'a new' ? [] : [['old', 'kept']]);
});
