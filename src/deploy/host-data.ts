// With HieraCrypt, the node file alone decides which data a host gets. No fact that we are given can widen that.
import type { TreeShape } from '../artifact/tree-shape.js';
import { PupistryError, withContext } from '../basics/errors.js';
import { parentsOf } from '../basics/parents-of.js';
import { type Facts, factsToJson } from '../facts/facts.js';
import { digLeniently, formatSteps } from '../facts/paths.js';
import { withTrusted } from '../facts/trusted.js';
import { addCommand } from '../format/data-package.js';
import type { EnvironmentLayout } from '../format/environment-layout.js';
import { type HieraFile, environmentFor, namedFacts, ofLevels, selectFiles } from '../hiera/select.js';
import type { DataAccess, Grant } from '../hieracrypt/access.js';
import { lacksCommit, withCommitData } from '../hieracrypt/commit-data.js';
import type { NodeData } from '../hieracrypt/node-data.js';
import type { Context } from '../settings/context.js';
import { readHostSecrets } from './host-secrets.js';
import { fileFinder, readersOf, refuseIfAnothers } from './node-files.js';
import type { Order } from './shipment.js';
import type { DeployTarget } from './targets.js';

export interface HostData {
  /** Undefined when the host is to run on public data. Throws if it may not, or if `facts` contradict its node file. */
  shareOf(target: DeployTarget, facts: Facts, warn: (message: string) => void): Share | undefined;
}

export interface Share extends Pick<NodeData, 'files'> {
  /** Whether any fact has a say in which files those are. */
  dependsOnFacts: boolean;
  /** Throws if Hiera would read other files with the host's real facts. */
  check(real: Facts): void;
}

/** A workstation cannot open packages, so the data comes from the control commit that the build names. */
export function readHostData(
  context: Context,
  layout: EnvironmentLayout,
  shipped: TreeShape,
  { targets, build }: Pick<Order, 'targets' | 'build'>,
): Promise<HostData> {
  // By what the tree lacks, since build.hieracrypt_public may have changed after the build.
  const isLacking = ({ path }: HieraFile): boolean =>
    shipped.kindOf(path) === undefined &&
    [...parentsOf(path)].every((parent) => !['file', 'symlink'].includes(shipped.kindOf(parent) ?? ''));
  return withCommitData(context, async (open) => {
    const commit = await open(layout);
    if (commit === undefined) throw lacksCommit(layout);
    const access = await commit.access();
    const grantOf = fileFinder(access.grants);
    const grants = targets.flatMap((target) => grantOf(target) ?? []);
    const data = await commit.read({ grants, filesOf: ({ files }) => files.filter(isLacking) });
    const secretsOf = await readHostSecrets(context, {
      layout,
      commit,
      grants,
      standIns: build.standIns !== null,
    });
    const classified = context.settings.agent.enc !== null;

    function shareOf(target: DeployTarget, given: Facts, warn: (message: string) => void): Share | undefined {
      const grant = grantOf(target);
      if (grant === undefined) return void notEnrolled(context, target, warn);
      refuseIfAnothers(grant, target);
      const comparison = { access, grant, isLacking };
      const certname = target.certname === undefined ? {} : { clientcert: target.certname };
      const plain = JSON.parse(factsToJson({ ...withTrusted(given, given), ...certname })) as Facts;
      const sent = { ...(layout.roster && grant.facts), ...plain };
      compare(comparison, { ...grant.facts, ...plain }, 'The facts given for this host');
      return {
        files: new Map([...data.of(grant).files, ...secretsOf(grant)]),
        dependsOnFacts: namedFacts(access.levels, access.assigned).length + (grant.steering?.length ?? 0) > 0,
        check(real): void {
          // Facter does not know what a manifest or a classifier sets.
          const variables = Object.entries(grant.facts).filter(
            ([name]) => access.assigned.has(name) || name.includes('::') || (classified && !(name in real)),
          );
          const facts = { ...withTrusted(real, sent), ...Object.fromEntries(variables) };
          if (!compare(comparison, facts, "This host's facts"))
            warn(`Hiera would also read files here that ${grant.file} does not grant.`);
        },
      };
    }
    return { shareOf };
  });
}

function notEnrolled({ settings }: Context, target: DeployTarget, warn: (message: string) => void): void {
  const [reader] = readersOf(target);
  const lack = `Environment ${target.environment} has no file for ${reader.kind} ${reader.name}`;
  if (settings.agent.hieracrypt_optional) return warn(`${lack}, so Puppet gets only the public data.`);
  throw new PupistryError(`${lack}, and Puppet must not run without its data.`, {
    advice: `Add it with "${addCommand(reader)}" and build, or set node_name in the inventory.`,
  });
}

/**
 * Whether these facts choose the withheld files that the grant does. Throws where they do not because they
 * contradict it; a group's file says nothing of the facts in which its members differ.
 */
function compare(
  { access, grant, isLacking }: { access: DataAccess; grant: Grant; isLacking: (file: HieraFile) => boolean },
  facts: Facts,
  subject: string,
): boolean {
  const pathsIn = (files: HieraFile[]): string =>
    JSON.stringify(files.flatMap((file) => (isLacking(file) ? [file.path] : [])).sort());
  const textAt = (holder: Facts, path: (string | number)[]): string =>
    JSON.stringify(digLeniently(holder, path) ?? '').replaceAll('"', '');
  const steered = (grant.steering ?? []).filter(
    (name) => textAt(grant.facts, [name]) !== textAt(facts, [name]),
  );
  try {
    const { files } = selectFiles(access, { ...facts, environment: access.environment });
    if (steered.length === 0 && pathsIn(files) === pathsIn(ofLevels(grant.files))) return true;
  } catch (error) {
    throw withContext(`${subject} cannot be used with HieraCrypt`, error);
  }
  const differing = namedFacts(access.levels)
    .filter((path) => grant.kind === 'node' || textAt(grant.facts, path) !== '')
    .filter((path) => textAt(grant.facts, path) !== textAt(facts, path))
    .map(formatSteps);
  differing.push(...steered.filter((name) => !differing.includes(name)));
  if (environmentFor(grant.facts, access.environment) !== access.environment) differing.push('environment');
  if (differing.length === 0) return false;
  throw new PupistryError(
    `${subject} differ from ${grant.file} in ${differing.join(', ')}, so Hiera would read other data than it grants.`,
    { advice: 'Give the host those facts in the inventory, or correct that file and build again.' },
  );
}
