import fc from 'fast-check';
import { expect, test } from 'vitest';
import { LineReader } from '../../dist/cli/records/line-reader.js';
import { parseRecord } from '../../dist/cli/records/record-parser.js';
import { recordText } from '../../dist/cli/records/record-writer.js';
import { showBytes } from '../../dist/cli/terminal-text.js';

const UNSAFE = /[\p{Cc}\p{Bidi_Control}]/u;
const bytes = fc
  .oneof(fc.uint8Array(), fc.string({ unit: 'binary' }), fc.json())
  .map((data) => Buffer.from(data));
const shown = (data) => [...showBytes(Buffer.from(data))].join('');

function linesOf(input, chunkBytes, reader = new LineReader()) {
  const lines = [];
  for (let at = 0; at < input.length; at += chunkBytes)
    lines.push(...reader.read(input.subarray(at, at + chunkBytes)));
  return [...lines, ...reader.read(undefined)];
}

test('any bytes come back from their record, and neither form holds a control character', () => {
  const property = fc.property(bytes, bytes, fc.boolean(), (key, value, asHex) => {
    const line = [...recordText(key, value, asHex)].join('');
    expect(parseRecord(line, false)).toEqual([key, value]);
    expect(line + shown(value)).not.toMatch(UNSAFE);
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});

test('text that looks like an escape is told from one', () => {
  expect(['é "x" \\n', '\n', "$'\\n'", [0xff]].map(shown)).toEqual([
    'é "x" \\n',
    "$'\\n'",
    "$'$\\'\\\\n\\''",
    "$'\\xff'",
  ]);
});

test('lines are the same in each encoding, wherever the chunks end', () => {
  // These two characters hold the byte of a line feed in UTF-16.
  const text = '{"a":"\u0a0a\u0100𝄞"}\r\n\r\n{}';
  for (const marked of [text, `\ufeff${text}`]) {
    const utf16 = () => Buffer.from(marked, 'utf16le');
    for (const input of [Buffer.from(marked), utf16(), utf16().swap16()])
      for (const chunkBytes of [1, 3, 100]) expect(linesOf(input, chunkBytes)).toEqual(text.split('\r\n'));
  }
});

test('a legacy code page is refused at its line, and so is UTF-16 that was cut', () => {
  const reader = new LineReader();
  expect(() => linesOf(Buffer.from('{}\n"é"\n{}', 'latin1'), 100, reader)).toThrow('legacy code page');
  expect(reader.lineNumber).toBe(2);
  expect(() => linesOf(Buffer.from('{ }', 'utf16le').subarray(0, 5), 100)).toThrow('middle of a character');
});

test.each([
  ['{"key": 7, "value": 12345678901234567890.0}', '7', '12345678901234567890.0'],
  [
    '{ "value": { "a b": [1, "}\\\\", null] , "c": "\\":," }, "key": "" }',
    '',
    '{"a b":[1,"}\\\\",null],"c":"\\":,"}',
  ],
  ['{"k\\u0065y": "k", "value": null}', 'k', 'null'],
  ['{"key": "6b", "keyEncoding": "hex", "value": "dg", "valueEncoding": "base64"}', 'k', 'v'],
])('reads %s', (line, key, value) => {
  expect(parseRecord(line, false).map(String)).toEqual([key, value]);
});

test.each([
  ['{"key": "k",', 'not JSON'],
  ['["k", "v"]', 'found a list'],
  ['{}', '"key" is missing'],
  ['{"key": null, "value": ""}', 'the key is null'],
  ['{"key": "k", "value": 1, "value": 2}', 'twice'],
  ['{"key": "k", "value": 1, "ttl": 2}', '"ttl" is unknown'],
  ['{"key": "k", "value": "\\ud800"}', 'lone surrogate'],
  ['{"key": "k", "value": "a b=", "valueEncoding": "base64"}', 'expected base64'],
  ['{"key": "k", "value": "", "valueEncoding": "rot13"}', 'valueEncoding is "rot13"'],
])('refuses %s', (line, reason) => {
  expect(() => parseRecord(line, false)).toThrow(reason);
});

test('takes unmarked strings as hex when asked, and refuses a key that is too long', () => {
  expect(parseRecord('{"key": "6b", "value": "76", "valueEncoding": "utf8"}', true).map(String)).toEqual([
    'k',
    '76',
  ]);
  expect(() => parseRecord(`{"key": "${'k'.repeat(65_537)}", "value": ""}`, false)).toThrow(
    'limit of 64 KiB',
  );
});
