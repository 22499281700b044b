// Builds one table in memory, and opens it as an engine would.
import { Slice } from '../../../dist/src/bytes/region.js';
import { timeOf } from '../../../dist/src/entry.js';
import { Kernels } from '../../../dist/src/kernels/kernels.js';
import { RunCursor } from '../../../dist/src/read/run-cursor.js';
import { Table, TableTools } from '../../../dist/src/table/table.js';
import { TableBuilder } from '../../../dist/src/table/table-builder.js';
import { OpenTables } from '../../../dist/src/table/table-file.js';
import { writeFile } from '../../fuzz/sample-database.js';
import { SimulatedFileSystem } from '../../support/simulated-file-system.js';

export const kernels = new Kernels();
export const USE = { fill: true, isReuse: true };
export const FORMAT = {
  compression: 'lz4',
  dictionarySize: 0,
  blockSize: 256,
  bloomBitsPerKey: 10,
  partitioned: false,
  prefixLength: 0,
  timestamps: false,
};

export const textOf = (slice) => Buffer.from(slice.copy()).toString('latin1');

/** The time follows the slice. */
export function slice(text, time = 0n) {
  const bytes = Buffer.alloc(text.length + 8, text, 'latin1');
  bytes.writeBigUInt64LE(time, text.length);
  const whole = Slice.over(bytes);
  return whole.set(whole.region, 0, text.length);
}

/** An entry is `[key, sequence, type, value, time?]`, and a tombstone `[start, end, sequence, time?]`. */
export function build(options, entries, tombstones = [], createdMs = 0) {
  const parts = [];
  const builder = new TableBuilder({ ...FORMAT, ...options }, kernels, (bytes) => parts.push(bytes.copy()));
  for (const [key, sequence, type, value, time] of entries)
    builder.add(slice(key, time), sequence, type, slice(value));
  for (const [start, end, sequence, time = 0n] of tombstones)
    builder.addRangeTombstone({ start: slice(start), end: slice(end), sequence, time });
  const meta = { ...builder.finish(createdMs), number: 1 };
  return { meta, bytes: Buffer.concat(parts), timeBytes: options.timestamps ? 8 : 0 };
}

export function open({ meta, bytes, timeBytes }, home = {}) {
  const fs = home.fs ?? new SimulatedFileSystem();
  writeFile(fs, '/000001.sst', bytes);
  const tools = new TableTools(kernels);
  return new Table(meta, { fs, directory: '/', tools, openTables: new OpenTables(), timeBytes, ...home });
}

export const cursorOver = (...tables) => new RunCursor(USE, undefined).open(tables);

export function entryAt(cursor, hasTimes = false) {
  const entry = [textOf(cursor.key), cursor.sequence, cursor.type, textOf(cursor.value())];
  return hasTimes ? [...entry, timeOf(cursor.key)] : entry;
}

export function entriesIn(tables, { reverse = false, hasTimes = false } = {}) {
  const cursor = cursorOver(...tables);
  const entries = [];
  if (reverse) cursor.seekBefore(undefined);
  else cursor.seek(slice(''));
  for (; cursor.valid; reverse ? cursor.previous() : cursor.next()) entries.push(entryAt(cursor, hasTimes));
  cursor.close();
  return reverse ? entries.reverse() : entries;
}

export function mayContain(table, text) {
  const key = slice(text);
  kernels.hashKey(key.region.view, key.start, key.length);
  return table.mayContain(key, kernels.hashLow, kernels.hashHigh, USE);
}

/** Puts under `user<group>:<number>`, ten to a group, of records that resemble each other. */
export function records(count, groupStep = 1) {
  return Array.from({ length: count }, (_, index) => {
    const group = String(Math.floor(index / 10) * groupStep).padStart(5, '0');
    const value = {
      visits: (index * 7919) % 1000,
      plan: ['free', 'team'][index % 2],
      newsletter: 'weekly digest',
    };
    return [`user${group}:${index % 10}`, index + 1, 1, JSON.stringify(value)];
  });
}
