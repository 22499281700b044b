import { expect, test } from 'vitest';
import {
  formatOptionsFile,
  isFaithful,
  parseOperator,
  parseOptionsFile,
} from '../../../dist/src/settings/options-text.js';
import { foreignLogFolder } from '../../../dist/src/wal/log-folder.js';
import { TINY_OPTIONS } from '../../support/lone-engine.js';

const parse = (...lines) => parseOptionsFile(Buffer.from(lines.join('\n')));
const family = (name, options = {}, operator = undefined) => ({
  name,
  options: { ...TINY_OPTIONS, ...options },
  operator,
});

test('what is written reads back as faithful, and a change of meaning does not', () => {
  const fifo = { compaction: { ...TINY_OPTIONS.compaction, style: 'fifo', ttl: 1500 } };
  const families = [
    family('default', { timestamps: true, prefixLength: 3 }, { kind: 'stringappend', delimiter: '#' }),
    family('a "b" #c\\:]', fifo, { kind: 'module', name: 'my merge.js', path: '/x' }),
  ];
  const description = { families, logDirectory: '/logs/é#1', allowsTwoPhaseCommit: true };
  const stated = parseOptionsFile(formatOptionsFile(description));
  expect(isFaithful(stated, description)).toBe(true);
  for (const change of [
    { logDirectory: null },
    { families: families.slice(0, 1) },
    { families: [family('default', { prefixLength: 3 }, families[0].operator), families[1]] },
    { families: [{ ...families[0], operator: { kind: 'max' } }, families[1]] },
    { families: [families[0], { ...families[1], options: TINY_OPTIONS }] },
  ]) {
    expect(isFaithful(stated, { ...description, ...change })).toBe(false);
  }
});

test.each([
  ['nullptr', undefined],
  ['uint64add', { kind: 'uint64add' }],
  ['{id=MaxOperator;}', { kind: 'max' }],
  ['StringAppendOperator', { kind: 'stringappend', delimiter: ',' }],
  ['{id=StringAppendOperator;delimiter=|;}', { kind: 'stringappend', delimiter: '|' }],
  ['{delimiter=;id=stringappend}', { kind: 'stringappend', delimiter: '' }],
  ['{id=StringAppendOperator;delimiter=;;}', { kind: 'stringappend', delimiter: ';' }],
  ['{id=StringAppendOperator;delimiter=; ;}', { kind: 'stringappend', delimiter: '; ' }],
  ['{id=StringAppendOperator;delimiter={;}}', { kind: 'stringappend', delimiter: ';' }],
  ['{delimiter=|;id=stringappend;}', { kind: 'stringappend', delimiter: '|' }],
  ['MyOwn', { kind: 'foreign', name: 'MyOwn' }],
])('the merge operator %j is recognised', (text, spec) => {
  expect(parseOperator(text)).toEqual(spec);
});

test.each(['', ' ', ';', ', ', '\n', '}', '{}', '\\'])(
  'the delimiter %j reads back as written',
  (delimiter) => {
    const operator = { kind: 'stringappend', delimiter };
    const description = { families: [family('default', {}, operator)], logDirectory: null };
    const stated = parseOptionsFile(formatOptionsFile(description));
    expect(parseOperator(stated.families.get('default').get('merge_operator'))).toEqual(operator);
    expect(isFaithful(stated, description)).toBe(true);
  },
);

test('a delimiter that RocksDB wrote but would misread is a reason to replace the file', () => {
  const stated = parse('[CFOptions "default"]', 'merge_operator={id=StringAppendOperator;delimiter=;;}');
  const families = [family('default', {}, { kind: 'stringappend', delimiter: ';' })];
  expect(isFaithful(stated, { families, logDirectory: null })).toBe(false);
});

test('comments, escapes and line ends are read as RocksDB reads them', () => {
  const stated = parse(
    '[DBOptions]\r',
    ' allow_2pc=true\r',
    'wal_dir=/data/a\\#1=b/ # the folder itself',
    '[CFOptions "default"]',
    '# num_levels=2',
  );
  expect(stated).toMatchObject({
    allowsTwoPhaseCommit: true,
    logDirectory: '/data/a#1=b/',
    obstacle: undefined,
  });
  expect(foreignLogFolder(stated.logDirectory, '/data/a#1=b', null)).toBe(null);
});

test("another program's log folder is used only if walDir names it", () => {
  expect(() => foreignLogFolder('/logs', '/db', null)).toThrow(
    expect.objectContaining({ code: 'UNSUPPORTED', message: expect.stringMatching(/wal_dir=\/logs/) }),
  );
  expect(foreignLogFolder('/logs', '/db', '/logs')).toBe('/logs');
});

test.each([
  ['  num_levels = 3 # few', /only 3 levels/],
  ['[TableOptions/PlainTable "default"]', /PlainTable/],
])('%j is an obstacle', (line, feature) => {
  expect(parse('[CFOptions "default"]', line).obstacle).toMatch(feature);
});
