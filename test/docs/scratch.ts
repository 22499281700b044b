import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

/** What examples may take for granted, as the file host.json. */
const HOST = {
  dir: './data',
  log: { level: 'silent' },
  remote: { url: './backups' },
  groups: { free: {} },
  shards: { users: {}, orders: {}, accounts: {}, trial: {} },
};

export function furnish(folder: string): string {
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, 'host.json'), JSON.stringify(HOST));
  return folder;
}
