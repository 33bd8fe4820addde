import { PupistryError } from '../../basics/errors.js';
import { lineAt } from '../../basics/text.js';
import { MiB } from '../../basics/units.js';

export { LOCK_FILE } from '../../puppetfile/paths.js';
export const LIBRARIAN_LOCK = 'Puppetfile.lock';
export const LARGEST_LOCK = 4 * MiB;
/** Such a module follows each branch of the control repo, so no one commit can stand for it. */
export const FLOATING = ':control_branch';

export function refuseConflictMarkers(file: string, text: string, advice: string): void {
  const offset = text.search(/^([<>|]{7,}( |$)|={7,}$)/m);
  if (offset === -1) return;
  throw new PupistryError(`${file}:${lineAt(text, offset)}: it has the conflict markers of a merge.`, {
    advice,
  });
}
