// Under HieraCrypt, a node in facts/ gets only the data that its node file grants.
import { PupistryError } from '../basics/errors.js';
import { type Facts, withNumbersAsText } from '../facts/facts.js';
import { type SelectedFiles, ofLevels, selectFiles } from '../hiera/select.js';
import type { DataAccess, Grant } from '../hieracrypt/access.js';
import type { PreviewNode } from './nodes.js';

export interface NodeChoice {
  /** Undefined for a node that is not enrolled by itself. */
  grant: Grant | undefined;
  /** What its facts choose. Undefined for such as a variable that only Puppet can work out. */
  chosen: (SelectedFiles & { facts: Facts }) | undefined;
}

export function choiceOf(access: DataAccess, { name, certname, facts }: PreviewNode): NodeChoice {
  const grant = access.grants.find(
    (one) =>
      one.kind === 'node' &&
      (one.name.toLowerCase() === name.toLowerCase() || one.facts.clientcert === certname),
  );
  const all = { ...grant?.facts, ...withNumbersAsText(facts), clientcert: certname };
  try {
    return { grant, chosen: { ...selectFiles(access, all), facts: all } };
  } catch (error) {
    if (error instanceof PupistryError) return { grant, chosen: undefined };
    throw error;
  }
}

/** Only a node's own settings name its group, so any group counts whose data its facts would choose. */
export function lacksPackage(access: DataAccess, node: PreviewNode): boolean {
  const { grant, chosen } = choiceOf(access, node);
  const wanted = chosen && new Set(chosen.files.map(({ source }) => source));
  const couldJoin = ({ kind, files }: Grant): boolean =>
    kind === 'group' && ofLevels(files).every(({ source }) => wanted?.has(source) !== false);
  return grant === undefined && !access.grants.some(couldJoin);
}

/** The withheld files that Hiera would look for on this node, and its package lacks. */
export function ungrantedData(
  access: DataAccess,
  node: PreviewNode,
): { nodeFile: string; files: string[] } | undefined {
  const { grant, chosen } = choiceOf(access, node);
  if (grant === undefined || chosen === undefined) return undefined;
  const granted = new Set(grant.files.map(({ source }) => source));
  const files = chosen.files
    .map(({ source }) => source)
    .filter((path) => access.withheld.has(path) && !granted.has(path));
  return files.length === 0 ? undefined : { nodeFile: grant.file, files };
}
