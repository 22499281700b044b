// The steps of transactions. None waits for a lock, so each outcome follows from the order of the calls.
import { bytes, hex } from './history.js';
import * as reads from './reads.js';
import { overlap } from './shard-model.js';
import { drawBatch, drawOne, drawRangeDeletion, send, stamped } from './writes.js';

const MAX_OPEN = 3;

class TransactionModel {
  writes = [];
  locks = [];
  /** Claims, each with `isStale` once another write has touched it. */
  watches = [];
  /** If optimistic, what it would have locked. */
  needed = [];
  isPrepared = false;

  constructor(handle, isOptimistic) {
    this.handle = handle;
    this.isOptimistic = isOptimistic;
  }

  watch({ family, key, end }) {
    this.watches.push({ family, key, end, isStale: false });
  }

  isStale(claim) {
    return this.watches.some((watch) => watch.isStale && overlap(watch, claim));
  }

  /** Returns false if a lock is in the way. */
  secure(shard, claims) {
    if (this.isOptimistic) {
      this.needed.push(...claims);
      for (const claim of claims) this.watch(claim);
      return true;
    }
    if (claims.some((claim) => shard.isLocked(claim, this))) return false;
    this.locks.push(...claims);
    return true;
  }

  isInConflict(shard) {
    return (
      !this.isPrepared && this.needed.some((claim) => this.isStale(claim) || shard.isLocked(claim, this))
    );
  }
}

async function begin(run, shard) {
  const mode = run.draws.pick(['pessimistic', 'optimistic']);
  const handle = await shard.handle.beginTransaction({ mode, name: run.label, lockTimeout: 0 });
  shard.transactions.push(new TransactionModel(handle, mode === 'optimistic'));
}

async function stage(run, shard, family, transaction) {
  const { draws } = run;
  const draw = draws.pick([drawOne, drawOne, drawOne, drawBatch, drawRangeDeletion]);
  const writes = stamped(draws, draw(draws, family, shard, 8));
  const call = send(shard, writes, transaction);
  // A refusal is awaited, since one that the caller cannot have heard of fails the commit.
  if (!transaction.secure(shard, writes)) await run.expectOutcome(call, 'TIMEOUT');
  else if (!transaction.isOptimistic && writes.some((write) => transaction.isStale(write))) {
    await run.expectOutcome(call, 'CONFLICT');
    if (draw === drawRangeDeletion || draws.chance(0.5)) rollback(run, shard, family, transaction);
  } else {
    transaction.writes.push(...writes);
    run.expectOutcome(call);
  }
}

function getForUpdate(run, shard, family, transaction) {
  const claim = { family, key: run.draws.key() };
  const call = shard.keyspaceOf(family, transaction).getForUpdate(bytes(claim.key));
  if (!transaction.secure(shard, [claim])) {
    run.expectOutcome(call, 'TIMEOUT');
    return;
  }
  // It has now read the latest value under its lock.
  if (!transaction.isOptimistic)
    transaction.watches = transaction.watches.filter((watch) => !overlap(watch, claim));
  const own = transaction.writes.filter((write) => write.family === family);
  run.expectResult(call.then(hex), family.get(claim.key, { own }));
}

async function prepare(run, shard, family, transaction) {
  await run.tuning;
  if (shard.wal === 'none') return;
  if (transaction.isInConflict(shard)) {
    await run.expectOutcome(transaction.handle.prepare(), 'CONFLICT');
    rollback(run, shard, family, transaction);
    return;
  }
  transaction.isPrepared = true;
  transaction.locks.push(...transaction.needed);
  run.expectOutcome(transaction.handle.prepare());
}

function commit(run, shard, _family, transaction) {
  const isInConflict = transaction.isInConflict(shard);
  shard.end(transaction);
  if (!isInConflict) shard.apply(transaction.writes);
  run.expectOutcome(transaction.handle.commit(), isInConflict ? 'CONFLICT' : undefined);
}

function rollback(run, shard, _family, transaction) {
  shard.end(transaction);
  run.expectOutcome(transaction.handle.rollback());
}

const WHILE_ACTIVE = [
  [30, stage],
  [8, getForUpdate],
  [8, reads.get],
  [4, reads.getMany],
  [8, reads.scan],
  [2, reads.openIterator],
  [4, prepare],
  [6, commit],
  [1, rollback],
];
/** Mostly it stays, so that it meets flushes and reopens. */
const WHILE_PREPARED = [
  [12, () => {}],
  [3, commit],
  [1, rollback],
];

export async function transact(run, shard, family) {
  const { draws } = run;
  const open = shard.transactions.length;
  if (open === 0 || (open < MAX_OPEN && draws.chance(0.3))) await begin(run, shard);
  for (let left = draws.between(1, 5); left > 0 && shard.transactions.length > 0; left--) {
    const transaction = draws.pick(shard.transactions);
    await draws.weighted(transaction.isPrepared ? WHILE_PREPARED : WHILE_ACTIVE)(
      run,
      shard,
      family,
      transaction,
    );
  }
}

/** After a reopen, only the prepared transactions are left. */
export async function recoverTransactions(run, shard) {
  shard.transactions = shard.transactions.filter(({ isPrepared }) => isPrepared);
  const found = shard.handle.preparedTransactions();
  await run.expectResult(
    found.then((handles) => handles.map(({ name }) => name).sort()),
    shard.transactions.map(({ handle }) => handle.name).sort(),
  );
  for (const transaction of shard.transactions)
    transaction.handle = (await found).find(({ name }) => name === transaction.handle.name);
}

/**
 * Makes a call after which the writes that `isLost` picks cannot be committed. A prepared transaction
 * with such a write refuses the call, and any other then fails with `code`. Returns whether it went through.
 */
export async function undercut(run, shard, call, isLost, code) {
  const losers = shard.transactions.filter(({ writes }) => writes.some(isLost));
  const isRefused = losers.some(({ isPrepared }) => isPrepared);
  await run.expectOutcome(call(), isRefused ? 'CONFLICT' : undefined);
  for (const loser of isRefused ? [] : losers) {
    shard.end(loser);
    run.expectOutcome(loser.handle.commit(), code);
  }
  return !isRefused;
}
