import { readdirSync, readFileSync } from 'node:fs';
import { parse } from 'jsonc-parser';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { completeConfig } from '../../dist/config/config-input.js';
import { loadHostConfig } from '../../dist/config/host-config.js';
import { hostJsonSchema } from '../../dist/config/json-schema.js';

const examples = new URL('../../config/examples/', import.meta.url);
const shipped = JSON.parse(
  readFileSync(new URL('../../config/shardhost.schema.json', import.meta.url), 'utf8'),
);
const validator = z.fromJSONSchema(shipped);

test('the shipped schema is current', () => {
  const advice = 'node dist/cli/main.js schema > config/shardhost.schema.json && npm run format';
  expect(shipped, advice).toEqual(hostJsonSchema());
});

test('every key has a description', () => {
  const undescribed = (shape) =>
    typeof shape !== 'object' || shape === null
      ? []
      : [
          ...Object.entries({ ...shape.properties, ...shape.definitions }).flatMap(([name, key]) =>
            key.description || key.$ref ? [] : name,
          ),
          ...Object.values(shape).flatMap(undescribed),
        ];
  expect(undescribed(shipped)).toEqual([]);
  expect(shipped.definitions.wal).toMatchObject({ enum: ['buffered', 'sync', 'none'], default: 'buffered' });
});

test.each(readdirSync(examples))('accepts the example %s, also with its defaults filled in', async (name) => {
  const file = new URL(name, examples);
  const complete = JSON.parse(JSON.stringify(completeConfig(await loadHostConfig(file))));
  for (const config of [parse(readFileSync(file, 'utf8')), complete])
    expect(validator.safeParse(config).error).toBeUndefined();
});

test.each([
  [{ blockSize: '4 kib' }, true],
  [{ limits: { writeRate: '1.5MB/s', disk: null } }, true],
  [{ families: { f: { mergeOperator: { module: './m.js' } } } }, true],
  [{ blockSize: '1,5KB' }, false],
  [{ blockSize: 1 }, false],
  [{ wal: 'fsync' }, false],
  [{ path: 'p' }, false],
  [{ families: { f: { wal: 'sync' } } }, false],
])('agrees with the host on the defaults %j', async (defaults, isValid) => {
  const config = { dir: 'd', defaults };
  const opens = await loadHostConfig(config).then(Boolean, () => false);
  expect([validator.safeParse(config).success, opens]).toEqual([isValid, isValid]);
});
