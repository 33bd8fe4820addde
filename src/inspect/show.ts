import { PupistryError } from '../basics/errors.js';
import { printable } from '../basics/printable.js';
import { formatTable } from '../basics/table.js';
import { compareBytes } from '../basics/text.js';
import { filterEnvironments } from '../environment/choose.js';
import type { ArtifactIndex, IndexedModule } from '../format/artifact-index.js';
import { environmentLayouts } from '../format/environment-layout.js';
import { DEFAULT_CHANNEL, shortId } from '../format/names.js';
import type { Context } from '../settings/context.js';
import { namesStore } from '../settings/schema.js';
import type { FoundRelease } from '../workstation/find-release.js';
import { type LocalBuild, findLastBuild, readLastBuild } from '../workstation/last-build.js';

export interface ShowOptions {
  /** The start of a version, or a channel. */
  version?: string | undefined;
  channel?: string | undefined;
  environments?: readonly string[] | undefined;
}

/** The nulls are for the gem's releases, which do not record everything. */
export interface ShownEnvironment {
  name: string;
  branch: string | null;
  source: string | null;
  commit: string | null;
  /** The folder of the commit that is the environment, unless it is the top. */
  subdirectory?: string | undefined;
  /** Set when `build --from` made it. */
  workingTree?: true | undefined;
  modules: (Omit<IndexedModule, 'part' | 'type' | 'path'> & {
    type: IndexedModule['type'] | null;
    path: string | null;
  })[];
}

export interface ShownRelease {
  version: string;
  from: 'lastBuild' | 'store';
  /** Set when it was chosen as the live release of this channel. */
  channel: string | null;
  builtByGem: boolean;
  environments: ShownEnvironment[];
}

export async function showRelease(context: Context, options: ShowOptions = {}): Promise<ShownRelease> {
  const build = await chosenBuild(context, options);
  const release = build === undefined ? await fromStore(context, options) : fromLastBuild(build);
  return {
    ...release,
    environments: filterEnvironments(release.environments, options.environments ?? [], 'The release'),
  };
}

async function chosenBuild(
  { settings }: Context,
  { version, channel }: ShowOptions,
): Promise<LocalBuild | undefined> {
  if (version === undefined) {
    if (channel !== undefined) return undefined;
    return namesStore(settings) ? findLastBuild(settings) : readLastBuild(settings);
  }
  // A version that has not been pushed yet can be shown too. Anything shorter might be a channel's name.
  if (!/^[0-9a-f]{8,}$/i.test(version)) return undefined;
  const build = await findLastBuild(settings).catch(() => undefined);
  return build?.index.version.startsWith(version.toLowerCase()) ? build : undefined;
}

function fromLastBuild({ index }: LocalBuild): ShownRelease {
  const environments = indexedEnvironments(index);
  return { version: index.version, from: 'lastBuild', channel: null, builtByGem: false, environments };
}

async function fromStore(context: Context, options: ShowOptions): Promise<ShownRelease> {
  const { version, channel = DEFAULT_CHANNEL } = options;
  const { withReleases } = await import('../workstation/find-release.js');
  return withReleases(context, channel, async (releases) => {
    const release = await (version === undefined ? releases.live() : releases.find(version));
    if (release === undefined) {
      throw new PupistryError(`Nothing has been published on channel ${channel}.`, {
        advice: 'Run "pupistry build", and then "pupistry show" or "pupistry push".',
      });
    }
    const byVersion = version !== undefined && release.version.startsWith(version.toLowerCase());
    return {
      version: release.version,
      from: 'store',
      channel: byVersion ? null : (version ?? channel),
      builtByGem: release.kind === 'gem',
      environments: await environmentsOf(release),
    };
  });
}

async function environmentsOf(release: FoundRelease): Promise<ShownEnvironment[]> {
  if (release.kind === 'indexed') return indexedEnvironments(release.artifact.index);
  return (await import('./show-gem.js')).gemEnvironments(release);
}

function indexedEnvironments(index: ArtifactIndex): ShownEnvironment[] {
  return environmentLayouts(index).map(
    ({ name, branch, source, commit, subdirectory, workingTree, modules }) => ({
      name,
      branch,
      source,
      commit,
      subdirectory,
      workingTree,
      modules: modules
        .map(({ name, type, path, source, ref, resolved }) => ({ name, type, path, source, ref, resolved }))
        .sort((one, other) => compareBytes(one.name, other.name)),
    }),
  );
}

export function describeRelease(release: ShownRelease): string {
  const { version, from, channel, builtByGem, environments } = release;
  const stored = channel === null ? 'in the store' : `live on channel ${channel}`;
  const place = from === 'lastBuild' ? 'the last build on this machine' : stored;
  const note = builtByGem ? "\nThe Ruby gem built it, so its modules' sources are not recorded." : '';
  return [`Release ${version}: ${place}.${note}`, ...environments.map(describeEnvironment)].join('\n\n');
}

function describeEnvironment(environment: ShownEnvironment): string {
  const { name, branch, source, commit, subdirectory, workingTree, modules } = environment;
  const origin = [
    branch && `branch ${branch}`,
    source && `of ${source}`,
    commit && `at ${shortId(commit)}`,
    subdirectory && `in ${subdirectory}/`,
    workingTree && '(from a working tree)',
  ];
  const heading = printable([name, origin.filter(Boolean).join(' ')].filter(Boolean).join(': '));
  if (modules.length === 0) return `${heading}\n  No modules.`;
  const rows = modules.map((module) => [
    module.name,
    module.type ?? '-',
    shortened(module.ref),
    module.type === 'svn' ? `r${module.resolved}` : shortened(module.resolved),
    module.source ?? '-',
  ]);
  return `${heading}\n${formatTable([['MODULE', 'TYPE', 'REF', 'RESOLVED', 'SOURCE'], ...rows], '  ')}`;
}

function shortened(value: string | null): string {
  if (value === null) return '-';
  return /^[0-9a-f]{32,}$/i.test(value) ? shortId(value) : value;
}
