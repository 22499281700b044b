import { expect, test } from 'vitest';
import { formatBytes } from '../../dist/config/format-units.js';
import { count, duration, rate, size } from '../../dist/config/units.js';

const schemas = { size: size(), rate: rate(), duration: duration(), count: count(1, 8) };

test.each([
  ['size', 4096, 4096],
  ['size', '4096', 4096],
  ['size', '256MiB', 2 ** 28],
  ['size', ' 256 mib ', 2 ** 28],
  ['size', '1.5 GB', 1.5e9],
  ['size', '0.1KiB', 102],
  ['rate', '32MiB/s', 2 ** 25],
  ['rate', 1000, 1000],
  ['duration', '10m', 600_000],
  ['duration', '1.1S', 1100],
  ['duration', '250ms', 250],
  ['count', '8', 8],
])('the %s %j is %d', (kind, input, expected) => {
  expect(schemas[kind].parse(input)).toBe(expected);
});

test.each([
  [
    'size',
    [
      '',
      'MiB',
      '256M',
      '1,5GB',
      '-1',
      -1,
      1.5,
      '1MiB/s',
      '99999TiB',
      '1constructor',
      Number.NaN,
      null,
      true,
      [1],
    ],
  ],
  ['rate', [0, '0MiB/s', '32MiB', Number.POSITIVE_INFINITY]],
  ['duration', ['10 minutes', '1MiB', undefined]],
  ['count', [0, 9, 1.5, '2B']],
])('refuses what is no %s', (kind, inputs) => {
  expect(inputs.filter((input) => schemas[kind].safeParse(input).success)).toEqual([]);
});

test('formats bytes', () => {
  const amounts = [0, 1023, 1536, 2 ** 20 - 1, 2 ** 28, 2 ** 35];
  expect(amounts.map(formatBytes)).toEqual(['0 B', '1023 B', '1.5 KiB', '1 MiB', '256 MiB', '32 GiB']);
});
