// Removes dist/, so that a package holds nothing that was built from a file that has since gone.
import { rmSync } from 'node:fs';

rmSync(new URL('../dist', import.meta.url), { recursive: true, force: true });
