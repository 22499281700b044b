import { expect, test } from 'vitest';
import { parseRemoteUrl } from '../../../../dist/shards/remote/store/remote-url.js';

test.each([
  ['s3://bucket', { kind: 's3', url: 's3://bucket', bucket: 'bucket', prefix: '' }],
  ['s3://my.bucket/', { kind: 's3', url: 's3://my.bucket', bucket: 'my.bucket', prefix: '' }],
  [
    's3://bucket/a b/c@d/',
    { kind: 's3', url: 's3://bucket/a%20b/c@d', bucket: 'bucket', prefix: 'a b/c@d/' },
  ],
  ['file:///var/a%20b/', { kind: 'file', url: 'file:///var/a%20b', folder: '/var/a b' }],
])('%s is understood', (text, parsed) => {
  expect(parseRemoteUrl(text)).toEqual(parsed);
});

test.each([
  ['/var/hush', 'must start with'],
  ['https://hush/bucket', 'must start with'],
  ['file://relative/hush', 'full path'],
  ['file:///a%2Fhush', 'full path'],
  ['s3://id:hush@bucket', 'no credentials'],
  ['s3://id:hush/hush@bucket', 'malformed'],
  ['s3://bucket?key=hush', 'no query'],
  ['s3://hush:9000/bucket', 'AWS_ENDPOINT_URL'],
  ['s3:///hush', 'must name a bucket'],
  ['s3://bucket/a//hush', 'has a prefix'],
  ['s3://bucket/%2E%2E%2Fhush', 'has a prefix'],
  ['s3://bucket/hush%', '%25'],
])('%s is refused without being quoted', (text, words) => {
  const refusal = { code: 'CONFIG_INVALID', message: expect.stringContaining(words) };
  expect(() => parseRemoteUrl(text)).toThrow(expect.objectContaining(refusal));
  expect(() => parseRemoteUrl(text)).not.toThrow('hush');
});
