import { mkdtempSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { z } from 'zod';
import { checkValue, readDocument } from '../../dist/config/document.js';

const folder = mkdtempSync(join(tmpdir(), 'shardhost-document-'));
const file = join(folder, 'a.json');
afterAll(() => rmSync(folder, { recursive: true }));

const schema = z.strictObject({
  name: z.string(),
  items: z.array(z.union([z.literal('all'), z.strictObject({ weight: z.number().min(1) })])).optional(),
});

function read(content) {
  writeFileSync(file, content);
  return readDocument(file, schema);
}

async function problems(reading) {
  const error = await reading.catch((thrown) => thrown);
  expect(error.code).toBe('CONFIG_INVALID');
  return error.message.replaceAll(file, 'a.json').split('\n');
}

test('reads text as editors save it', async () => {
  const text = '// note\r\n{ "name": "é𝄞", /* more */ }\r\n';
  for (const marked of [text, `\ufeff${text}`]) {
    const utf16 = () => Buffer.from(marked, 'utf16le');
    for (const content of [marked, utf16(), utf16().swap16()])
      expect(await read(content)).toEqual({ name: 'é𝄞' });
  }
});

test('reports every problem, in the order of the lines', async () => {
  const text = '{\n"nmae": 1,\n"items": [],\n"items": [\n{ "weight": 0 },\n7,\n{ "weight": 1, "wait": 1 }]}';
  expect(await problems(read(text))).toEqual([
    'a.json:1: name: found nothing; expected text',
    'a.json:2: nmae: unknown key; did you mean "name"? Allowed here: name, items',
    'a.json:4: items: duplicate key, also on line 3; keep one of them',
    'a.json:5: items[0].weight: found 0; expected at least 1',
    'a.json:6: items[1]: found 7; expected "all", or an object',
    'a.json:7: items[2].wait: unknown key; did you mean "weight"? Allowed here: weight',
  ]);
});

test.each([
  ['nothing', '', 'a.json:1: found the end of the file; expected a value'],
  ['a list', '[]', 'a.json:1: found a list; expected an object'],
  ['a missing comma', '{"name": ""\n"items": []}', /^a.json:2: .*expected a comma/],
  ['a bare backslash', '{"name": "C:\\data"}', /write a backslash as/],
  ['a duplicate alone', '{"name": "", "name": ""}', /duplicate key/],
  ['__proto__ as an unknown key', '{"name": "", "__proto__": {}}', /__proto__: unknown key/],
  ['a legacy code page', Buffer.from('{\n"name": "é"}', 'latin1'), /^a.json:2: .*save the file as UTF-8/],
  ['deep nesting', '['.repeat(100_000), /limit of 64 levels/],
])('refuses %s', async (_, content, expected) => {
  expect((await problems(read(content))).join('\n')).toMatch(expected);
});

test('refuses a file that is missing, a folder or huge', async () => {
  expect(await problems(readDocument(`${file}x`, schema))).toEqual(['a.jsonx: there is no such file']);
  expect((await problems(readDocument(folder, schema)))[0]).toMatch('this is a folder');
  writeFileSync(file, '');
  truncateSync(file, 2 ** 26 + 1);
  expect((await problems(readDocument(file, schema)))[0]).toMatch('limit of 64 MiB');
});

test('names a value from code by its label', () => {
  expect(() => checkValue({ name: 1n }, schema, 'workload')).toThrow(
    'workload: name: found the bigint 1; expected text',
  );
});
