import { spawnSync } from 'node:child_process';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

// This file runs from dist/bench/compare/stores/.
const ROOT = fileURLToPath(new URL('../../../../', import.meta.url));
const PEERS = join(ROOT, 'bench', 'peers');

export function installPeers(): void {
  // rocksdb-js declares Node 22, so on Node 20 npm leaves out its binary unless the peers' package
  // names it and is forced. The peers come prebuilt and need no install script.
  const flags = ['--force', '--ignore-scripts', '--loglevel=error'];
  const { status } = spawnSync(process.execPath, [join(ROOT, 'scripts', 'install.mjs'), PEERS, ...flags], {
    stdio: 'inherit',
  });
  if (status !== 0) throw new Error('Could not install the peers. `--stores shardhost` runs without them');
}

/** `Exports` is the caller's own description of the package, which is absent when we compile. */
export function loadPeer<Exports>(name: string): Exports {
  return createRequire(join(PEERS, 'package.json'))(name);
}
