import { z } from 'zod';
import { formatBytes } from './format-units.js';
import { type JsonShape, withJsonShape } from './json-shape.js';

export const KIB = 2 ** 10;
export const MIB = 2 ** 20;
export const GIB = 2 ** 30;

/** Takes a number, or text with a unit, and gives a number. */
export type QuantitySchema = z.ZodType<number, number | string>;

interface Dimension {
  readonly noun: string;
  readonly examples?: string;
  /** By lower-case name. */
  readonly units: ReadonlyMap<string, number>;
  readonly isWhole: boolean;
  readonly format: (amount: number) => string;
}

const BYTE_UNITS = Object.entries({
  b: 1,
  kb: 1e3,
  mb: 1e6,
  gb: 1e9,
  tb: 1e12,
  kib: KIB,
  mib: MIB,
  gib: GIB,
  tib: 2 ** 40,
});

const SIZE: Dimension = {
  noun: 'a size',
  examples: 'in whole bytes or as text like "64KiB" or "1.5 GB"',
  units: new Map(BYTE_UNITS),
  isWhole: true,
  format: formatBytes,
};

const RATE: Dimension = {
  noun: 'a rate',
  examples: 'in bytes a second or as text like "32MiB/s"',
  units: new Map(BYTE_UNITS.map(([name, bytes]) => [`${name}/s`, bytes])),
  isWhole: false,
  format: (amount) => `${formatBytes(amount)}/s`,
};

const DURATION: Dimension = {
  noun: 'a time',
  examples: 'in milliseconds or as text like "250ms", "30s", "10m", "2h" or "7d"',
  units: new Map(Object.entries({ ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 })),
  isWhole: false,
  format: (amount) => (amount >= 1000 ? `${amount / 1000} s` : `${amount} ms`),
};

const COUNT: Dimension = { noun: 'a whole number', units: new Map(), isWhole: true, format: String };

const RATIO: Dimension = { noun: 'a number', units: new Map(), isWhole: false, format: String };

const NO_MAXIMUM = Number.MAX_SAFE_INTEGER;

const DIGITS = String.raw`\+?(?:\d+(?:\.\d+)?|\.\d+)(?:[eE][+-]?\d+)?`;
const AMOUNT = new RegExp(String.raw`^(${DIGITS})\s*([a-z]+(?:\s*/\s*s)?|)$`, 'i');

/** `NaN` for what is no amount of this dimension. */
function amountOf(input: unknown, { units, isWhole }: Dimension): number {
  if (typeof input === 'number') return input;
  const match = typeof input === 'string' ? AMOUNT.exec(input.trim()) : null;
  if (match === null) return Number.NaN;
  const [, digits, unit] = match;
  if (unit === '') return Number(digits);
  const amount = Number(digits) * (units.get(unit.toLowerCase().replace(/\s/g, '')) ?? Number.NaN);
  // Fifteen digits drop the binary noise of a product such as 1.1 × 1000.
  return isWhole ? Math.round(amount) : Number(amount.toPrecision(15));
}

function jsonShapeOf({ units, isWhole }: Dimension, min: number, max: number): JsonShape {
  // A pattern in a JSON Schema has no flag for ignoring case.
  const names = [...units.keys()]
    .join('|')
    .replace(/[a-z]/g, (letter) => `[${letter.toUpperCase()}${letter}]`)
    .replaceAll('/', String.raw`\s*/\s*`);
  return {
    type: [isWhole ? 'integer' : 'number', 'string'],
    minimum: min,
    ...(max < NO_MAXIMUM && { maximum: max }),
    pattern: String.raw`^\s*${DIGITS}\s*${names && String.raw`(?:(?:${names})\s*)?`}$`,
  };
}

function quantity(dimension: Dimension, min: number, max: number): QuantitySchema {
  const { noun, examples, isWhole, format } = dimension;
  const range = max >= NO_MAXIMUM ? `of at least ${format(min)}` : `from ${format(min)} to ${format(max)}`;
  const expected = `expected ${noun} ${range}${examples === undefined ? '' : `, ${examples}`}`;
  const schema = z.custom<number | string>().transform((input, context) => {
    const amount = amountOf(input, dimension);
    const isInRange = amount >= min && amount <= Math.min(max, NO_MAXIMUM);
    if (isInRange && (!isWhole || Number.isInteger(amount))) return amount;
    const hint =
      typeof input === 'string' && /\d,\d/.test(input)
        ? ' (a number takes a decimal point, and no comma)'
        : '';
    context.addIssue({ code: 'custom', message: expected + hint });
    return z.NEVER;
  });
  return withJsonShape(schema, jsonShapeOf(dimension, min, max));
}

/** Whole bytes. */
export function size(min = 0, max = NO_MAXIMUM): QuantitySchema {
  return quantity(SIZE, min, max);
}

/** Bytes a second. */
export function rate(min = 1, max = NO_MAXIMUM): QuantitySchema {
  return quantity(RATE, min, max);
}

/** Milliseconds. */
export function duration(min = 0, max = NO_MAXIMUM): QuantitySchema {
  return quantity(DURATION, min, max);
}

/** A whole number, in quotes or not. */
export function count(min = 0, max = NO_MAXIMUM): QuantitySchema {
  return quantity(COUNT, min, max);
}

/** Any number, in quotes or not. */
export function ratio(min: number, max: number): QuantitySchema {
  return quantity(RATIO, min, max);
}
