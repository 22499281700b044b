import assert from 'node:assert/strict';
import { json } from 'node:stream/consumers';
import { requirePeer } from './peers.js';
import { bytes, hex } from './rows.js';

const { RocksDatabase, versions } = requirePeer('@harperfast/rocksdb-js');
assert.match(versions.rocksdb, /^11\./);
const { folder, options, steps } = await json(process.stdin);
const db = RocksDatabase.open(folder, { keyEncoding: 'binary', encoding: 'binary', ...options });

function change(writer, [key, value]) {
  if (value === null) writer.removeSync(bytes(key));
  else writer.putSync(bytes(key), bytes(value));
}

const ACTIONS = {
  scan: () => Array.from(db.getRange(), ({ key, value }) => [hex(key), hex(value)]),
  get: (keys) => keys.map((key) => db.getSync(bytes(key))?.toString('hex') ?? null),
  write(changes) {
    for (const one of changes) change(db, one);
  },
  transaction(changes) {
    db.transactionSync((transaction) => {
      for (const one of changes) change(transaction, one);
    });
  },
  flush: () => db.flushSync(),
  compact: () => db.compactSync({ bottommost: true }),
  kill: () => process.kill(process.pid, 'SIGKILL'),
};

const results = steps.map(([action, argument]) => ACTIONS[action](argument));
db.close();
process.stdout.write(JSON.stringify(results.at(-1) ?? null));
