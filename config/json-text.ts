import { printParseErrorCode, visit } from 'jsonc-parser';
import { ShardhostError } from '../src/errors.js';
import { describeValue, type KeyPath, type Problem } from './problems.js';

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
  readonly children: Map<PropertyKey, Location>;
}

interface OpenContainer {
  readonly value: object;
  readonly location: Location;
}

/** Parses JSON with comments and trailing commas. Throws at the first syntax error. */
export function parseJsonText(text: string, file: string): JsonText {
  const top: unknown[] = [];
  const topLocation: Location = { line: 1, children: new Map() };
  const open: OpenContainer[] = [{ value: top, location: topLocation }];
  const duplicates: Problem[] = [];
  let key = '';
  let keyLine = 0;

  // The parser counts lines from 0.
  function fail(line: number, reason: string): never {
    throw new ShardhostError('CONFIG_INVALID', `${file}:${line + 1}: ${reason}`);
  }

  function add(value: unknown, line: number): Location {
    const parent = open[open.length - 1];
    const [name, nameLine] = Array.isArray(parent.value) ? [parent.value.length, line] : [key, keyLine];
    // Defined and not assigned, so that `__proto__` is a key like any other.
    Object.defineProperty(parent.value, name, {
      value,
      enumerable: true,
      writable: true,
      configurable: true,
    });
    const location: Location = { line: nameLine + 1, children: new Map() };
    parent.location.children.set(name, location);
    return location;
  }

  function begin(value: object, line: number): void {
    if (open.length > MAX_DEPTH) fail(line, `nested deeper than the limit of ${MAX_DEPTH} levels`);
    open.push({ value, location: add(value, line) });
  }

  visit(
    text,
    {
      onObjectBegin: (_offset, _length, line) => begin({}, line),
      onArrayBegin: (_offset, _length, line) => begin([], line),
      onObjectEnd: () => open.pop(),
      onArrayEnd: () => open.pop(),
      onLiteralValue: (value, _offset, _length, line) => add(value, line),
      onObjectProperty(name, _offset, _length, line, _column, parentPath) {
        key = name;
        keyLine = line;
        const earlier = open[open.length - 1].location.children.get(name);
        if (earlier === undefined) return;
        const message = `duplicate key, also on line ${earlier.line}; keep one of them`;
        duplicates.push({ path: [...parentPath(), name], message, line: line + 1 });
      },
      onError(code, offset, length, line) {
        const found =
          length === 0 ? 'the end of the file' : describeValue(text.slice(offset, offset + length));
        fail(line, `found ${found}; ${SYNTAX_ADVICE[printParseErrorCode(code)] ?? 'expected valid JSON'}`);
      },
    },
    { allowTrailingComma: true },
  );

  function lineOf(path: KeyPath): number {
    let location = topLocation;
    for (const name of [0, ...path]) {
      const child = location.children.get(name);
      if (child === undefined) break;
      location = child;
    }
    return location.line;
  }

  return { value: top[0], duplicates, lineOf };
}
