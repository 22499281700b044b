import { expect, test } from 'vitest';
import { resolveShardOptions } from '../../../dist/config/shard-options.js';
import { checkSettings } from '../../../dist/src/manifest/check-settings.js';

test('every option that a family can be created with passes', () => {
  for (const mergeOperator of [null, 'max', { module: '/merge.js' }])
    checkSettings({ settings: { created: resolveShardOptions({ mergeOperator }) }, logDirectory: null });
});

test.each([
  [{ settings: { operator: { kind: 'later' } } }, 'UNSUPPORTED'],
  [{ settings: { created: { memtable: 'later' } } }, 'UNSUPPORTED'],
  [{ settings: { operator: { kind: 'stringappend' } } }, 'CORRUPTION'],
  [{ settings: { created: { writeBufferSize: 0 } } }, 'CORRUPTION'],
  [{ settings: null }, 'CORRUPTION'],
  [{ logDirectory: 1 }, 'CORRUPTION'],
  [null, 'CORRUPTION'],
])('the settings %j are refused with %s', (parsed, code) => {
  expect(() => checkSettings(parsed)).toThrow(expect.objectContaining({ code }));
});
