// Follows build.mjs. A class must be there as soon as `require` returns, so the two modules that export
// one are compiled again, as CommonJS. Standard output stays empty.
import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = dirname(dirname(fileURLToPath(import.meta.url)));
const require = createRequire(import.meta.url);
const manifest = require.resolve('typescript/package.json');
const tsc = join(dirname(manifest), require(manifest).bin.tsc);

const { status } = spawnSync(process.execPath, [tsc, '--project', join(root, 'commonjs')], {
  stdio: ['ignore', 2, 2],
});
if (status !== 0) process.exit(status ?? 1);
writeFileSync(join(root, 'dist', 'commonjs', 'package.json'), '{ "type": "commonjs" }\n');

// `instanceof ShardhostError` needs one copy of the class, so the ES module hands on the CommonJS one.
// It uses `require`, since an `import` would have every thread load Node's parser of CommonJS exports.
const names = Object.keys(require('../dist/commonjs/src/errors.js'));
writeFileSync(
  join(root, 'dist', 'src', 'errors.js'),
  `import { createRequire } from 'node:module';
export const { ${names.join(', ')} } = createRequire(import.meta.url)('../commonjs/src/errors.js');
`,
);
