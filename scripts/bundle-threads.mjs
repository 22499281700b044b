// Follows the compiler. Each thread's entry is replaced by one file with all that it imports: a
// thread then keeps a few megabytes less for module records and source text, and starts sooner.
// Standard output stays empty.
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'rolldown';

const dist = join(dirname(dirname(fileURLToPath(import.meta.url))), 'dist');
// An injected file system imports the error class by itself, and there must be one in a thread.
const errors = join(dist, 'src', 'errors.js');

for (const thread of ['worker', 'coordinator', 'pool']) {
  const entry = join(dist, 'shards', thread, 'main.js');
  await build({
    input: entry,
    platform: 'node',
    logLevel: 'warn',
    external: (id, importer) =>
      id.startsWith('.') ? join(dirname(importer), id) === errors : !id.startsWith(dist),
    output: { file: entry, comments: false, codeSplitting: false },
  });
}
