// The steps that read. Those that take a `transaction` read within it.
import { bytes, hex, isInRange } from './history.js';

/** Whether a family of that name was dropped after the snapshot was taken. */
function hasLost({ dropped }, shard, { name }) {
  return dropped.some((drop) => drop.shard === shard && drop.name === name);
}

/** Half of the reads go through a snapshot, if the shard has one, and half are as of a time. */
function drawView({ draws, snapshots }, shard, family, transaction) {
  const usable = snapshots.filter((held) => held.shards.includes(shard) && !hasLost(held, shard, family));
  const held = draws.maybe(0.5, () => draws.pick(usable));
  const time = family.hasTimes ? draws.maybe(0.5, () => draws.time(family)) : undefined;
  const own = transaction?.writes.filter((write) => write.family === family);
  return {
    view: { arrivals: held && (held.arrivals.get(family) ?? 0), time, own },
    options: { snapshot: held?.snapshot, timestamp: time, fillCache: draws.chance(0.8) },
    keyspace: shard.keyspaceOf(family, transaction),
  };
}

function encoded({ gt, gte, lt, lte, prefix, ...others }) {
  return { ...others, gt: bytes(gt), gte: bytes(gte), lt: bytes(lt), lte: bytes(lte), prefix: bytes(prefix) };
}

export function get(run, shard, family, transaction) {
  const { view, options, keyspace } = drawView(run, shard, family, transaction);
  const key = run.draws.key();
  const expected = family.get(key, view);
  transaction?.watch({ family, key });
  run.expectResult(keyspace.get(bytes(key), options).then(hex), expected);
  run.expectResult(keyspace.has(bytes(key), options), expected !== undefined);
}

export function getMany(run, shard, family, transaction) {
  const { view, options, keyspace } = drawView(run, shard, family, transaction);
  const keys = run.draws.several(0, 10, () => run.draws.key());
  for (const key of keys) transaction?.watch({ family, key });
  run.expectResult(
    keyspace.getMany(keys.map(bytes), options).then(hex),
    keys.map((key) => family.get(key, view)),
  );
}

function expectRows(run, keyspace, options, rows) {
  const found = Promise.all(['iterator', 'keys', 'values'].map((method) => keyspace[method](options).all()));
  const check = run.expectResult(found.then(hex), [
    rows,
    rows.map(([key]) => key),
    rows.map(([, value]) => value),
  ]);
  run.scans.push(check);
}

export function scan(run, shard, family, transaction) {
  const { view, options, keyspace } = drawView(run, shard, family, transaction);
  const range = run.draws.range();
  expectRows(
    run,
    keyspace,
    { ...encoded(range), ...options },
    family.rows(range, view).slice(0, range.limit),
  );
}

export function scanEverything(run) {
  for (const shard of run.shards) {
    run.expectResult(shard.handle.listFamilies(), shard.families.map(({ name }) => name).sort());
    for (const family of shard.families) expectRows(run, shard.keyspaceOf(family), {}, family.rows({}));
  }
}

export function refusedRead(run, shard, family) {
  const keyspace = shard.keyspaceOf(family);
  for (const { snapshot } of run.snapshots.filter((held) => hasLost(held, shard, family)))
    run.expectOutcome(keyspace.keys({ snapshot }).all(), 'CLOSED');
  if (family.hasTimes && family.floor === 0n) return;
  const options = { timestamp: family.hasTimes ? family.floor - 1n : 5n };
  run.expectOutcome(keyspace.get(bytes(run.draws.key()), options), 'INVALID_ARGUMENT');
  run.expectOutcome(keyspace.keys(options).all(), 'INVALID_ARGUMENT');
}

export function openIterator(run, shard, family, transaction) {
  const { view, options, keyspace } = drawView(run, shard, family, transaction);
  const range = run.draws.range();
  const rows = family.rows(range, view);
  const iterator = keyspace.iterator({ ...encoded(range), ...options });
  run.iterators.push({
    iterator,
    family,
    time: view.time,
    range,
    rows,
    ahead: rows,
    left: range.limit ?? Infinity,
  });
}

export function advance(run) {
  const { draws } = run;
  const open = draws.pick(run.iterators);
  if (open === undefined) return;
  if (draws.chance(0.4)) {
    const target = draws.key();
    open.iterator.seek(bytes(target));
    const isAhead = ([key]) => (open.range.reverse ? key <= target : key >= target);
    open.ahead = isInRange(target, open.range) ? open.rows.filter(isAhead) : [];
  }
  const count = draws.pick([1, draws.between(2, 8), 40]);
  const expected = open.ahead.slice(0, Math.min(count, open.left));
  open.ahead = open.ahead.slice(expected.length);
  open.left -= expected.length;
  const step = count === 1 ? open.iterator.next() : open.iterator.nextv(count);
  run.scans.push(run.expectResult(step.then(hex), count === 1 ? expected[0] : expected));
}

/** An iterator holds old versions as a snapshot does. */
export function closeIterators(run, isDue) {
  for (const { iterator } of run.iterators.filter(isDue)) run.expectOutcome(iterator.close());
  run.iterators = run.iterators.filter((open) => !isDue(open));
}

export function closeIterator(run) {
  const chosen = run.draws.pick(run.iterators);
  closeIterators(run, (open) => open === chosen);
}

async function keep(run, shards, taken) {
  const arrivals = new Map(
    shards.flatMap(({ families }) => families.map((family) => [family, family.arrivals])),
  );
  run.snapshots.push({ shards, arrivals, dropped: [], snapshot: await taken });
}

export function snapshot(run, shard) {
  return keep(run, [shard], shard.handle.snapshot());
}

export function hostSnapshot(run, first) {
  if (run.draws.chance(0.5)) return keep(run, run.shards, run.host.snapshot());
  const shards = run.shards.filter((shard) => shard === first || run.draws.chance(0.5));
  return keep(run, shards, run.host.snapshot(shards.map(({ name }) => name)));
}

export function closeSnapshot(run) {
  const [held] = run.snapshots.splice(run.draws.between(0, run.snapshots.length - 1), 1);
  if (held !== undefined) run.expectOutcome(held.snapshot.close());
}
