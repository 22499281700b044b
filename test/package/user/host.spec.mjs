import * as main from 'shardhost';
import * as level from 'shardhost/level';
import * as repair from 'shardhost/repair';
import { expect, test } from 'vitest';
import exercise from './exercise.cjs';

test('a host opens', async () => {
  expect(await exercise(main, level, repair)).toBe('packed: 1, users: 1');
}, 60_000);
