import type { NumberedFile } from '../file-names.js';
import type { ManifestState } from './manifest-state.js';

/** Gives a test for the files that a database in `state` has no use for. */
export function obsolescence(state: ManifestState, manifestNumber: number): (file: NumberedFile) => boolean {
  const tables = state.fileNumbers('table');
  const sides = state.fileNumbers('side');
  const { firstLiveLog } = state;
  return ({ kind, number }) => {
    if (kind === 'table') return !tables.has(number);
    if (kind === 'side') return !sides.has(number);
    if (kind === 'log') return number < firstLiveLog;
    return kind === 'temporary' || (kind === 'manifest' && number !== manifestNumber);
  };
}
