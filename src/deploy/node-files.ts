// Which node file is a host's, and the facts that it gives the host.
import { isIP } from 'node:net';
import { PupistryError } from '../basics/errors.js';
import { type Facts, factsToJson, mergeFacts } from '../facts/facts.js';
import { digLeniently } from '../facts/paths.js';
import { type Reader, readerLabel } from '../format/data-package.js';
import { type Origin, nodeFactsOf } from '../hieracrypt/commit-data.js';
import type { Enrolled } from '../hieracrypt/readers.js';
import { trustedFiles } from '../puppet/hand-over-facts.js';
import type { Context } from '../settings/context.js';
import { type DeployTarget, shortName } from './targets.js';

/** A node file may hold a piece of `os` or `networking`, which must not replace the host's whole fact. Facter 3 has no weight below 0. */
const FILL_IN = `require 'json'

JSON.parse(File.read(File.join(__dir__, 'enrolled.json'), encoding: 'UTF-8')).each do |name, value|
  Facter.add(name) do
    has_weight(Facter.version.to_i >= 4 ? -1 : 0)
    setcode { value }
  end
end
`;

/** Gives a host more files for its work directory, with the facts of its node file. Its own facts win over those. */
export async function readEnrolledFacts(
  context: Context,
  origin: Origin,
): Promise<(target: DeployTarget) => Record<string, string>> {
  const fileOf = fileFinder(await nodeFactsOf(context, origin));
  return (target): Record<string, string> => {
    const own = fileOf(target);
    if (own === undefined) return {};
    refuseIfAnothers(own, target);
    const facts: Facts = mergeFacts(own.facts);
    delete facts.clientcert;
    return {
      'facter/enrolled.json': factsToJson(facts),
      'facter/enrolled.rb': FILL_IN,
      ...trustedFiles(facts),
    };
  };
}

export function fileFinder<T extends Enrolled>(files: readonly T[]): (target: DeployTarget) => T | undefined {
  const byLabel = new Map(files.map((file) => [readerLabel(file).toLowerCase(), file]));
  return (target) =>
    readersOf(target).flatMap((reader) => byLabel.get(readerLabel(reader).toLowerCase()) ?? [])[0];
}

/** The first that has a file counts. As on a node, the default is the short host name. */
export function readersOf({
  name,
  node_name: node,
  hieracrypt_group: group,
}: DeployTarget): [Reader, ...Reader[]] {
  if (group !== undefined) return [{ kind: 'group', name: group }];
  const short = node === undefined && isIP(name) === 0 ? name.split('.', 1) : [];
  return [{ kind: 'node', name: node ?? name }, ...short.map((own): Reader => ({ kind: 'node', name: own }))];
}

/** No key proves here whose file it is, and a host can report any facts. So a short name must leave no doubt. */
export function refuseIfAnothers({ kind, name, file, facts }: Enrolled, target: DeployTarget): void {
  if (kind !== 'node' || target.node_name !== undefined || name.toLowerCase() !== shortName(target.name))
    return;
  if (!target.name.includes('.')) return;
  const own = [target.name, target.address, target.certname].map((known) => known?.toLowerCase());
  const named = [['clientcert'], ['fqdn'], ['networking', 'fqdn']]
    .map((path) => digLeniently(facts, path))
    .filter((value): value is string => typeof value === 'string' && value.includes('.'));
  if (named.some((value) => own.includes(value.toLowerCase()))) return;
  const other = named[0] ?? target.namesake;
  if (other === undefined) return;
  throw new PupistryError(`${file} may be meant for ${other}, and not for this host.`, {
    advice: 'Set node_name in the inventory, or give the host a node file with its whole name.',
  });
}
