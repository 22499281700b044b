import type { Family } from '../family.js';
import type { FamilyState, ManifestState } from '../manifest/manifest-state.js';
import { parseOperator, type StatedOptions } from '../settings/options-text.js';
import type { Store } from '../store.js';
import type { Table } from '../table/table.js';

// What RocksDB keeps elsewhere and we keep in the manifest. It is entered in the state alone, and
// reaches the disk with the first commit, which always writes a whole manifest.

export function adoptOptions(state: ManifestState, stated: StatedOptions | undefined): void {
  for (const family of state.families.values()) {
    const operator = parseOperator(stated?.families.get(family.storedName)?.get('merge_operator'));
    family.settings = operator === undefined ? {} : { operator, isAdopted: true };
  }
  // With two-phase commit, a log that no family needs may still hold a prepared transaction.
  if (!stated?.allowsTwoPhaseCommit) state.minLogNumber = state.firstLiveLog;
  state.isAdopted = true;
}

/** Another program's tables may use features that we lack, and only the tables themselves say so. */
export async function adoptTables(store: Store, pause: () => Promise<void>): Promise<void> {
  for (const family of [...store.families]) {
    for (const table of family.tree.tables) {
      describe(table, family, store.manifest.state);
      await pause();
    }
    store.loadFamily(family.id);
  }
}

function describe(table: Table, family: Family, state: ManifestState): void {
  const { tables } = state.families.get(family.id) as FamilyState;
  try {
    const { properties, rangeDeletions } = table.header();
    const { meta } = table;
    const contents = {
      ...properties.contents,
      entries: Math.max(1, properties.contents.entries),
      rangeDeletions: Math.max(properties.contents.rangeDeletions, rangeDeletions ? 1 : 0),
    };
    const level = tables.get(meta.number)?.level as number;
    tables.set(meta.number, {
      level,
      meta: { ...meta, contents, createdMs: meta.createdMs || properties.createdMs },
    });
  } finally {
    table.file.close();
  }
}
