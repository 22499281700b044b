import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'jsonc-parser';
import { expect, test } from 'vitest';
import { loadWorkload } from '../../dist/bench/load/workload.js';
import { loadHostConfig } from '../../dist/config/host-config.js';
import { resolveShardOptions } from '../../dist/config/shard-options.js';
import { newFolder } from '../support/hosts.ts';
import { blocksIn } from './pages.ts';

/** A block may be a workload, a config, some keys of a config, or the options of a shard. */
function documentOf(code: string) {
  const text = code.trimStart().startsWith('"') ? `{${code}}` : code;
  const keys = Object.keys(parse(text));
  if (keys.includes('tenants') || keys.includes('preset')) return { load: loadWorkload, text };
  if (keys.includes('dir')) return { load: loadHostConfig, text };
  if (keys.some((key) => key in resolveShardOptions()))
    return { load: loadHostConfig, text: `{ "dir": "./data", "defaults": ${text} }` };
  return { load: loadHostConfig, text: text.replace('{', '{ "dir": "./data",') };
}

test.each(blocksIn(['json', 'jsonc']).map(({ place, code }) => [place, code]))('%s', async (_place, code) => {
  const { load, text } = documentOf(code);
  const file = join(newFolder(), 'example.json');
  writeFileSync(file, text);
  await expect(load(file)).resolves.toBeTypeOf('object');
});
