import { expect, test } from 'vitest';
import { checkOptionsFile, formatOptionsFile } from '../../../dist/src/recovery/options-file.js';
import { TINY_OPTIONS } from '../../support/lone-engine.js';

test.each([
  formatOptionsFile(TINY_OPTIONS),
  '  wal_dir=\r\n  num_levels=8\r\n',
  'wal_dir=/data/a\\#1=b/ # the folder itself',
  '# compaction_style=kCompactionStyleFIFO',
])('harmless settings pass: %j', (text) => {
  expect(checkOptionsFile(text, '/data/a#1=b')).toEqual({ allowsTwoPhaseCommit: false });
});

test('two-phase commit is reported', () => {
  expect(checkOptionsFile('  allow_2pc=true', '/db')).toEqual({ allowsTwoPhaseCommit: true });
});

test.each([
  ['  wal_dir=/logs', /wal_dir=\/logs/],
  ['  num_levels = 3 # few', /only 3 levels/],
  ['  compaction_style=kCompactionStyleFIFO', /FIFO/],
  ['[TableOptions/PlainTable "default"]', /PlainTable/],
])('%j is refused', (text, feature) => {
  const refusal = { code: 'UNSUPPORTED', message: expect.stringMatching(feature) };
  expect(() => checkOptionsFile(text, '/db')).toThrow(expect.objectContaining(refusal));
});
