import { ShardhostError, unsupported } from '../errors.js';
import type { FileSystem } from '../io/file-system.js';
import { DEFAULT_FAMILY_ID, type FamilyState, ManifestState } from '../manifest/manifest-state.js';
import { decodeEdit, type VersionEdit } from '../manifest/version-edit.js';
import { parseOperator, type StatedOptions } from '../settings/options-text.js';
import { TIMED_COMPARATOR } from '../table/properties.js';
import type { SizedFile } from './offline.js';
import { readableRecords } from './readable-records.js';

export interface ManifestRemains {
  /** It may lack tables, and list some that have since been replaced. */
  readonly state: ManifestState;
  /** Tables that a compaction replaced, or whose family was dropped. */
  readonly obsolete: ReadonlySet<number>;
  /** No edit names the default family's comparator, and there is no options file. */
  readonly lacksComparator: boolean;
}

/** Adds up the edits that can be read in the newest manifest that has any. The options file fills gaps. */
export function manifestRemains(
  fs: FileSystem,
  files: readonly SizedFile[],
  stated: StatedOptions | undefined,
): ManifestRemains {
  let edits: VersionEdit[] = [];
  for (const file of files.toReversed())
    if (file.kind === 'manifest' && edits.length === 0) edits = readableEdits(fs, file);

  const state = new ManifestState();
  const obsolete = new Set<number>();
  for (const edit of edits) {
    const family = state.families.get(edit.familyId);
    if ((family === undefined) !== (edit.createsFamily !== undefined)) continue;
    const gone = edit.dropsFamily ? family?.tables.keys() : edit.removed?.map(({ number }) => number);
    for (const number of gone ?? []) obsolete.add(number);
    for (const { meta } of edit.added ?? []) obsolete.delete(meta.number);
    // The edit that put a table where this one expects it may be lost.
    for (const { number } of [...(edit.removed ?? []), ...(edit.added ?? []).map(({ meta }) => meta)])
      family?.tables.delete(number);
    state.apply({ ...edit, removed: [] });
  }

  const names = new Set([...state.families.values()].map(({ storedName }) => storedName));
  // Only the manifest says which family a table or a logged write belongs to.
  if ([...(stated?.families.keys() ?? [])].some((name) => !names.has(name)))
    throw unsupported('it has several column families and no manifest that names them all');
  for (const family of state.families.values()) {
    const settings = stated?.families.get(family.storedName);
    if (settings !== undefined) fillIn(family, settings);
  }
  const hasComparator = edits.some(
    ({ familyId, comparator }) => familyId === DEFAULT_FAMILY_ID && comparator,
  );
  return { state, obsolete, lacksComparator: !hasComparator && stated === undefined };
}

function fillIn(family: FamilyState, settings: ReadonlyMap<string, string>): void {
  family.hasTimes ||= settings.get('comparator') === TIMED_COMPARATOR;
  const operator = parseOperator(settings.get('merge_operator'));
  if (family.settings.operator === undefined && operator !== undefined)
    family.settings = { ...family.settings, operator, isAdopted: true };
}

function readableEdits(fs: FileSystem, manifest: SizedFile): VersionEdit[] {
  const edits: VersionEdit[] = [];
  try {
    for (const record of readableRecords(fs, manifest, () => {})) edits.push(decodeEdit(record));
  } catch (error) {
    if (isRefusal(error)) throw error;
  }
  return edits;
}

/** What we cannot read is not damaged, and a salvage would only lose it. */
export function isRefusal(error: unknown): boolean {
  return error instanceof ShardhostError && error.code === 'UNSUPPORTED';
}
