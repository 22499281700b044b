import { createRequire } from 'node:module';
import { ShardhostError } from '../src/errors.js';
import { describeValue, type KeyPath, MAX_PROBLEMS, type Problem } from './problems.js';

const MAX_DEPTH = 64;

const SYNTAX_ADVICE: Readonly<Record<string, string>> = {
  InvalidSymbol: 'expected JSON, where keys and text take straight double quotes',
  PropertyNameExpected: 'expected a key in double quotes',
  ValueExpected: 'expected a value',
  ColonExpected: 'expected a colon',
  CommaExpected: 'expected a comma before it',
  CloseBraceExpected: 'expected a closing }',
  CloseBracketExpected: 'expected a closing ]',
  EndOfFileExpected: 'expected the end of the file',
  UnexpectedEndOfComment: 'expected a closing */',
  UnexpectedEndOfString: 'expected a closing quote',
  InvalidEscapeCharacter: 'expected a valid escape; write a backslash as \\\\',
  InvalidUnicode: 'expected four hex digits after \\u; write a backslash as \\\\',
  InvalidCharacter: 'expected an escape such as \\t in place of the control character',
};

export interface JsonText {
  readonly value: unknown;
  readonly duplicates: readonly Problem[];
  /** The line of the key, or of the nearest one above it that the text has. */
  lineOf(path: KeyPath): number;
}

interface Location {
  readonly line: number;
  /** By key, or by index in a list. A plain value has only its line, which keeps a large file small in memory. */
  readonly children: Map<PropertyKey, Location | number> | (Location | number)[];
}

interface OpenContainer {
  readonly key: string;
  readonly value: object;
  readonly location: Location;
}

function childOf({ children }: Location, name: PropertyKey): Location | number | undefined {
  return Array.isArray(children) ? children[name as number] : children.get(name);
}

function lineAt(location: Location | number): number {
  return typeof location === 'number' ? location : location.line;
}

/** The parser stumbles only after the cause of these, so the text around `offset` has to tell. */
function numberAdvice(text: string, offset: number): string | undefined {
  const before = text.slice(Math.max(0, offset - 40), offset);
  const after = text.slice(offset, offset + 40);
  if (/\d,$/.test(before) && /^\d/.test(after))
    return 'a number takes a decimal point, and no comma; with a unit it goes in quotes, like "1.5GB"';
  if (/\d ?$/.test(before) && /^[a-z]/i.test(after))
    return 'a number with a unit goes in quotes, like "256MiB"';
  return undefined;
}

/** Parses JSON with comments and trailing commas. Throws at the first syntax error. */
export function parseJsonText(text: string, file: string): JsonText {
  const top: unknown[] = [];
  const topLocation: Location = { line: 1, children: [] };
  const open: OpenContainer[] = [{ key: '', value: top, location: topLocation }];
  const duplicates: Problem[] = [];
  let key = '';
  let keyLine = 0;

  // The parser counts lines from 0.
  function fail(line: number, reason: string): never {
    throw new ShardhostError('CONFIG_INVALID', `${file}:${line + 1}: ${reason}`);
  }

  /** A value in an object is placed at its key. */
  function lineOfNext(line: number): number {
    return 1 + (Array.isArray(open[open.length - 1].value) ? line : keyLine);
  }

  function add(value: unknown, location: Location | number): void {
    const parent = open[open.length - 1];
    const { children } = parent.location;
    if (Array.isArray(children)) {
      (parent.value as unknown[]).push(value);
      children.push(location);
      return;
    }
    // Defined and not assigned, so that `__proto__` is a key like any other.
    Object.defineProperty(parent.value, key, { value, enumerable: true, writable: true, configurable: true });
    children.set(key, location);
  }

  function begin(value: object, line: number): void {
    if (open.length > MAX_DEPTH) fail(line, `nested deeper than the limit of ${MAX_DEPTH} levels`);
    const location: Location = { line: lineOfNext(line), children: Array.isArray(value) ? [] : new Map() };
    add(value, location);
    open.push({ key, value, location });
  }

  // An `import` would load Node's parser of CommonJS exports too, also where the config is an object.
  const { printParseErrorCode, visit }: typeof import('jsonc-parser') = createRequire(import.meta.url)(
    'jsonc-parser',
  );
  visit(
    text,
    {
      onObjectBegin: (_offset, _length, line) => begin({}, line),
      onArrayBegin: (_offset, _length, line) => begin([], line),
      onObjectEnd: () => open.pop(),
      onArrayEnd: () => open.pop(),
      onLiteralValue: (value, _offset, _length, line) => add(value, lineOfNext(line)),
      onObjectProperty(name, _offset, _length, line, _column, parentPath) {
        key = name;
        keyLine = line;
        const earlier = childOf(open[open.length - 1].location, name);
        if (earlier === undefined || duplicates.length > MAX_PROBLEMS) return;
        const message = `duplicate key, also on line ${lineAt(earlier)}; keep one of them`;
        duplicates.push({ path: [...parentPath(), name], message, line: line + 1 });
      },
      onError(code, offset, length, line) {
        const token = text.slice(offset, offset + length);
        // Without its quotes, a URL falls into several tokens.
        const mayBeSecret = (open[2]?.key ?? key) === 'remote';
        const found =
          length === 0 ? 'the end of the file' : mayBeSecret ? 'something else' : describeValue(token);
        const name = printParseErrorCode(code);
        const isOutsideText = name === 'InvalidSymbol' || name === 'PropertyNameExpected';
        const advice = (isOutsideText ? numberAdvice(text, offset) : undefined) ?? SYNTAX_ADVICE[name];
        fail(line, `found ${found}; ${advice ?? 'expected valid JSON'}`);
      },
    },
    { allowTrailingComma: true },
  );

  function lineOf(path: KeyPath): number {
    let location = topLocation;
    for (const name of [0, ...path]) {
      const child = childOf(location, name);
      if (child === undefined) break;
      if (typeof child === 'number') return child;
      location = child;
    }
    return location.line;
  }

  return { value: top[0], duplicates, lineOf };
}
