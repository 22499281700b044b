import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, test } from 'vitest';
import { loadHostConfig } from '../../dist/config/host-config.js';
import { newFolder } from '../support/hosts.js';

function load(remote, folder = newFolder()) {
  writeFileSync(join(folder, 'host.json'), `{ "dir": "data", "remote": ${remote} }`);
  return loadHostConfig(join(folder, 'host.json'));
}

test('a relative remote starts at the config file, however it is written', async () => {
  const folder = newFolder();
  const { href } = pathToFileURL(join(folder, 'my store'));
  for (const url of [
    'my store',
    './my store/',
    'file:my%20store',
    'file:./my store',
    'file://./my store',
    href,
  ])
    expect((await load(JSON.stringify({ url }), folder)).remote).toEqual({ url: href });
  expect((await load('{ "url": "S3://bucket/a/b/" }')).remote).toEqual({ url: 's3://bucket/a/b' });
});

test.each([
  '{ "url": "s3://id:SECRET@bucket/prefix" }',
  '{ "url": "s3://id:SECRET/more@bucket" }',
  '{ "url": "s3://id:SECRET" }',
  '{ "url": "s3://bucket?key=SECRET" }',
  '{ "url": "file://id:SECRET@host/path" }',
  '{ "url": "id:SECRET@bucket" }',
  '{ "url": "https://127.0.0.1/SECRET" }',
  '"s3://id:SECRET@bucket"',
  '{ "url": "s3://bucket", "secretAccessKey": "SECRET" }',
  '{ "url": "s3://id:SECRET@bucket }',
  '{ "url" "s3://id:SECRET@bucket" }',
  '{ "url": "s3://bucket", "key": SECRET }',
  '{ "url": "s3://" }',
  '{}',
])('the remote %s is refused and not repeated', async (remote) => {
  const error = await load(remote).catch((error) => error);
  expect(error.code).toBe('CONFIG_INVALID');
  expect(error.message).not.toContain('SECRET');
});
