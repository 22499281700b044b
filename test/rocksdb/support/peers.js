import { createRequire } from 'node:module';

/** Install them with `node scripts/install.mjs bench/peers --force --ignore-scripts`. */
export const requirePeer = createRequire(new URL('../../../bench/peers/package.json', import.meta.url));
