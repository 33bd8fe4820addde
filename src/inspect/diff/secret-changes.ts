// Which secrets changed, told from their headers. Nothing is decrypted.
import { compareBytes } from '../../basics/text.js';
import { changeStatusOf } from './file-changes.js';
import type { SecretChange } from './result.js';

/** By key. */
export type SideSecrets = Map<string, { revision: string; readers: Set<string> }>;

/** A secret that was only encrypted again keeps its revision. */
export function changedSecrets(before: SideSecrets, after: SideSecrets): SecretChange[] {
  return [...new Set([...before.keys(), ...after.keys()])].sort(compareBytes).flatMap((key) => {
    const [old, current] = [before.get(key), after.get(key)];
    if (old?.revision === current?.revision) return [];
    const nodes = [...((current ?? old)?.readers ?? [])].sort(compareBytes);
    return [{ key, status: changeStatusOf(old, current), nodes }];
  });
}
