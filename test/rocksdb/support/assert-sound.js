import assert from 'node:assert/strict';
import { NodeFileSystem } from '../../../dist/src/io/node-file-system.js';
import { salvageDatabase } from '../../../dist/src/repair/salvage.js';
import { verifyDatabase } from '../../../dist/src/repair/verify.js';
import { scratchPath } from './folders.js';

/** `verify` finds nothing, and `salvage` reports only `losses`. Returns the salvaged folder. */
export async function assertSound(path, { losses = /^$/, ...options } = {}) {
  const fs = new NodeFileSystem();
  assert.deepEqual((await verifyDatabase(fs, path, options)).problems, []);
  const salvaged = scratchPath();
  assert.match((await salvageDatabase(fs, path, salvaged, options)).losses.join('\n'), losses);
  return salvaged;
}
