// Which secrets changed between two commits, and for whom, told from their headers. Nothing is decrypted.
import { compareBytes } from '../../basics/text.js';
import { readerLabel } from '../../format/data-package.js';
import type { EnvironmentSecrets } from './environment-secrets.js';

/** By key. */
export type Revisions = Map<string, { revision: string; readers: Set<string> }>;

export interface SecretChange {
  key: string;
  status: 'added' | 'removed' | 'changed';
  /** The nodes and groups whose data names it, or named it before it was removed. */
  nodes: string[];
}

export function revisionsOf(secrets: EnvironmentSecrets | undefined): Revisions {
  const revisions: Revisions = new Map();
  if (secrets === undefined) return revisions;
  for (const [key, { header }] of secrets.stored)
    revisions.set(key, { revision: header.revision, readers: new Set() });
  for (const grant of secrets.access.grants)
    for (const { key } of secrets.shareOf(grant).needs) revisions.get(key)?.readers.add(readerLabel(grant));
  return revisions;
}

/** A secret that was only encrypted again keeps its revision. */
export function changedSecrets(before: Revisions, after: Revisions): SecretChange[] {
  return [...new Set([...before.keys(), ...after.keys()])].sort(compareBytes).flatMap((key) => {
    const [old, current] = [before.get(key), after.get(key)];
    if (old?.revision === current?.revision) return [];
    const nodes = [...((current ?? old)?.readers ?? [])].sort(compareBytes);
    return [{ key, status: !old ? 'added' : !current ? 'removed' : 'changed', nodes }];
  });
}
