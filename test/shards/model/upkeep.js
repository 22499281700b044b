// The steps that move data about, or change the options and the families.
import { closeIterators } from './reads.js';
import { recoverTransactions, undercut } from './transactions.js';

const CREATED_NAMES = ['x', 'y'];

export function flush(run, shard) {
  run.expectOutcome(shard.handle.flush());
}

export function compact(run, shard) {
  run.expectOutcome(shard.handle.compact());
}

export async function trimHistory(run, shard, family) {
  const time = run.draws.time(family);
  const call = () => shard.keyspaceOf(family).trimHistory(time);
  if (!family.hasTimes) {
    run.expectOutcome(call(), 'INVALID_ARGUMENT');
    return;
  }
  // A scan that is under way fails at its next page, if that lies in what was trimmed.
  await Promise.all(run.scans.splice(0));
  const isLost = (write) => write.family === family && write.time < time;
  if (!(await undercut(run, shard, call, isLost, 'INVALID_ARGUMENT'))) return;
  family.floor = time;
  closeIterators(run, (open) => open.family === family && open.time < time);
}

/** Creates a family or drops it, so names come back with other options. */
export async function toggleFamily(run, shard) {
  const name = run.draws.pick(CREATED_NAMES);
  const family = shard.families.find((candidate) => candidate.name === name);
  if (family === undefined) {
    const options = run.draws.familyOptions();
    await run.expectOutcome(shard.handle.createFamily(name, options));
    shard.addFamily(name, options);
    return;
  }
  await Promise.all(run.scans.splice(0));
  const call = () => shard.handle.dropFamily(name);
  if (!(await undercut(run, shard, call, (write) => write.family === family, 'CONFLICT'))) return;
  shard.families = shard.families.filter((other) => other !== family);
  closeIterators(run, (open) => open.family === family);
  for (const { shards, dropped } of run.snapshots) if (shards.includes(shard)) dropped.push({ shard, name });
  run.expectOutcome(shard.keyspaceOf(family).get(Buffer.alloc(0)), 'INVALID_ARGUMENT');
}

function drawChanges({ draws, walDirs }) {
  return draws.someOf({ ...draws.logging(walDirs), ...draws.maybe(0.5, () => draws.layout()) });
}

export function tune(run, shard) {
  const { draws } = run;
  const options = { ...drawChanges(run), group: draws.pick(['g', null]) };
  shard.wal = options.wal ?? shard.wal;
  const call = run.host.tune({
    resources: { blockCache: { capacity: draws.pick(['1MiB', '20MiB']) } },
    groups: { g: { resources: { blockCache: { capacity: '128KiB' } } } },
    shards: { [shard.name]: options },
  });
  run.tuning = run.expectOutcome(call);
}

export async function reopen(run, changed) {
  await run.close();
  Object.assign(run.config.shards[changed.name], drawChanges(run));
  await run.open();
  run.work.reopens++;
  for (const shard of run.shards) await recoverTransactions(run, shard);
}
