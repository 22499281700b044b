// The steps that write outside transactions. They leave locked keys alone, since they would wait.
import { bytes } from './history.js';

const operationOf = ({ type, key, value, family }) => ({
  type,
  key: bytes(key),
  value: bytes(value),
  family: family.name,
});

/** Gives the writes of one call a time that all of their families take, if any of them needs one. */
export function stamped(draws, writes) {
  const timed = writes.map(({ family }) => family).filter(({ hasTimes }) => hasTimes);
  const time =
    timed.length === 0 ? undefined : draws.time(timed.reduce((a, b) => (a.floor > b.floor ? a : b)));
  return writes.map((write) => ({ ...write, time }));
}

/** One call, which is a batch unless it has one write. */
export function send(shard, writes, transaction = undefined) {
  const [{ type, key, value, end, family, time: timestamp }] = writes;
  const keyspace = shard.keyspaceOf(family, transaction);
  if (writes.length > 1) return keyspace.batch(writes.map(operationOf), { timestamp });
  if (type === 'del') return keyspace.del(bytes(key), { timestamp });
  return keyspace[type](bytes(key), bytes(end ?? value), { timestamp });
}

export const drawOne = (draws, family) => [{ ...draws.write(family), family }];
export const drawRangeDeletion = (draws, family) => [{ ...draws.rangeDeletion(), family }];
export const drawBatch = (draws, family, shard, most = 30) =>
  draws.several(2, most, () => drawOne(draws, draws.chance(0.7) ? family : draws.pick(shard.families))[0]);

function commit(run, shard, drawn) {
  const writes = stamped(
    run.draws,
    drawn.filter((write) => !shard.isLocked(write)),
  );
  if (writes.length === 0) return;
  shard.apply(writes);
  run.expectOutcome(send(shard, writes));
}

export function write(run, shard, family) {
  commit(run, shard, drawOne(run.draws, family));
}

export function batch(run, shard, family) {
  commit(run, shard, drawBatch(run.draws, family, shard));
}

export function fill(run, shard, family) {
  commit(
    run,
    shard,
    run.draws.stretch().map((put) => ({ ...put, family })),
  );
}

export function deleteRange(run, shard, family) {
  commit(run, shard, drawRangeDeletion(run.draws, family));
}

/** A batch with one thing wrong, none of which may be applied. */
export function refusedWrite(run, shard, family) {
  const { draws } = run;
  const writes = stamped(
    draws,
    draws.several(1, 3, () => drawOne(draws, family)[0]),
  );
  const at = (time) => writes.map((valid) => ({ ...valid, time }));
  const wrong = [at(family.hasTimes ? undefined : 5n)];
  if (family.floor > 0n) wrong.push(at(family.floor - 1n));
  if (family.operator === null || family.operator === 'uint64add')
    wrong.push([...writes, { ...writes[0], type: 'merge', value: '010203' }]);
  run.expectOutcome(send(shard, draws.pick(wrong)), 'INVALID_ARGUMENT');
}

export async function hostBatch(run, first, family) {
  const { draws } = run;
  await run.tuning;
  const parts = run.shards
    .filter((shard) => shard === first || draws.chance(shard.wal === 'none' ? 0.1 : 0.7))
    .map((shard) =>
      drawBatch(draws, shard === first ? family : draws.pick(shard.families), shard, 6)
        .filter((drawn) => !shard.isLocked(drawn))
        .map((drawn) => ({ ...drawn, shard })),
    );
  const writes = stamped(draws, parts.flat());
  const isRefused = writes.some(({ shard }) => shard.wal === 'none');
  if (!isRefused) for (const one of writes) one.shard.apply([one]);
  const operations = writes.map((one) => ({ ...operationOf(one), shard: one.shard.handle }));
  run.expectOutcome(
    run.host.batch(operations, { timestamp: writes[0]?.time }),
    isRefused ? 'INVALID_ARGUMENT' : undefined,
  );
}
