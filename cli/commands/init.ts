import { writeFile } from 'node:fs/promises';
import { dirname, isAbsolute, relative, resolve, sep } from 'node:path';
import { fileURLToPath } from 'node:url';
import { ShardhostError, systemCode } from '../../src/errors.js';
import { EXIT_OK } from '../exit-status.js';
import type { Invocation } from '../invocation.js';
import { writeFailure } from '../replacement-file.js';

const SCHEMA_URL = new URL('../../../config/shardhost.schema.json', import.meta.url);

/** Relative, so that it holds in each checkout of a project that has shardhost installed. */
function schemaReference(folder: string): string {
  const path = relative(folder, fileURLToPath(SCHEMA_URL));
  if (isAbsolute(path)) return SCHEMA_URL.href;
  const steps = path.split(sep).map(encodeURIComponent);
  return (steps[0] === '..' ? steps : ['.', ...steps]).join('/');
}

function starterConfig(folder: string): string {
  return `{
  // Editors complete and explain the keys from this schema.
  "$schema": ${JSON.stringify(schemaReference(folder))},

  // The host's folder, and the only key that is required. Paths start at this file.
  "dir": "./data",

  // The budget that all shards share. Sizes are bytes, or text such as "1.5 GB".
  "resources": {
    // "disk": { "limit": "100GiB" },
    // "compactionIo": { "rate": "64MiB/s" },
    // Memory for cached blocks and for memtables, which may take half of it.
    "blockCache": { "capacity": "256MiB" }
  },

  // Serves /metrics, /stats and a live page on loopback.
  // "monitor": { "port": 9464 },

  // Options for every shard that does not set its own.
  "defaults": {
    // A write survives a killed process. With "sync" it also survives a power cut.
    "wal": "buffered",
    "compression": "lz4"
  },

  // Each shard is a database of its own. Code can add more with createShard().
  "shards": {
    // "trial": { "priority": "low", "limits": { "disk": "1GiB", "writeRate": "2MiB/s" } },
    "users": {}
  }
}`;
}

export async function init(run: Invocation, [file = 'host.json']: string[]): Promise<number> {
  const text = starterConfig(dirname(resolve(file)));
  if (file === '-') {
    await run.output.line(run.wantsJson ? text.replace(/^ *\/\/.*\n/gm, '') : text);
    return EXIT_OK;
  }
  await writeFile(file, `${text}\n`, { flag: 'wx' }).catch((error) => {
    if (systemCode(error) !== 'EEXIST') throw writeFailure(file, error);
    throw new ShardhostError(
      'INVALID_ARGUMENT',
      `${file} exists already, and is left as it is. Name another file`,
    );
  });
  await run.result(
    { file: resolve(file) },
    `Wrote ${file}. \`shardhost check\` shows it with every default filled in`,
  );
  return EXIT_OK;
}
