const assert = require('node:assert/strict');
const { mkdtempSync } = require('node:fs');

/** Uses every entry point, and every kind of thread and binary that a host loads. */
module.exports = async function exercise({ openHost, ShardhostError }, { ShardLevel }, { verifyShards }) {
  const shards = { users: {}, packed: { compression: 'zstd' } };
  const config = { dir: mkdtempSync('data-'), log: { level: 'error' }, shards };
  const host = await openHost(config);
  assert.throws(() => host.shard('missing'), ShardhostError);
  for (const name of host.listShards()) {
    const db = new ShardLevel(host, name, { valueEncoding: 'json' });
    await db.put('u1', { plan: 'free'.repeat(100) });
    await host.shard(name).compact();
    assert.deepEqual(await db.iterator().all(), [['u1', { plan: 'free'.repeat(100) }]]);
    await db.close();
  }
  await host.close();
  return (await verifyShards(config)).map(({ name, entries }) => `${name}: ${entries}`).join(', ');
};
