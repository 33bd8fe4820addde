import type { Artifact } from '../artifact/artifact.js';
import { PupistryError } from '../basics/errors.js';
import type { Logger } from '../basics/log.js';
import { printable } from '../basics/printable.js';
import { formatTable } from '../basics/table.js';
import { compareBytes, plural } from '../basics/text.js';
import { filterEnvironments } from '../environment/choose.js';
import type { IndexedModule } from '../format/artifact-index.js';
import { type EnvironmentLayout, environmentLayouts } from '../format/environment-layout.js';
import { DEFAULT_CHANNEL, shortId } from '../format/names.js';
import type { Member } from '../format/roster.js';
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
  /** Names, if the environment has a roster. */
  roster?: { nodes: string[]; groups: string[]; rules: string[] } | undefined;
  modules: (Omit<IndexedModule, 'part' | 'type' | 'path'> & {
    type: IndexedModule['type'] | null;
    path: string | null;
  })[];
}

/** What `pupistry show --json` prints. Whatever a release of the gem does not record is null. */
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
  const release =
    build === undefined ? await fromStore(context, options) : await fromLastBuild(build, context.log);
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

async function fromLastBuild(build: LocalBuild, log: Logger): Promise<ShownRelease> {
  const environments = await indexedEnvironments(build, log);
  return { version: build.index.version, from: 'lastBuild', channel: null, builtByGem: false, environments };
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
      environments: await environmentsOf(release, context.log),
    };
  });
}

async function environmentsOf(release: FoundRelease, log: Logger): Promise<ShownEnvironment[]> {
  if (release.kind === 'indexed') return indexedEnvironments(release.artifact, log);
  return (await import('./show-gem.js')).gemEnvironments(release);
}

async function indexedEnvironments(artifact: Artifact, log: Logger): Promise<ShownEnvironment[]> {
  const shown: ShownEnvironment[] = [];
  for (const layout of environmentLayouts(artifact.index)) {
    const { name, branch, source, commit, subdirectory, workingTree } = layout;
    const roster = layout.roster && (await shownRoster(artifact, layout, log));
    const modules = layout.modules
      .map(({ name, type, path, source, ref, resolved }) => ({ name, type, path, source, ref, resolved }))
      .sort((one, other) => compareBytes(one.name, other.name));
    shown.push({ name, branch, source, commit, subdirectory, workingTree, roster, modules });
  }
  return shown;
}

async function shownRoster(
  artifact: Artifact,
  layout: EnvironmentLayout,
  log: Logger,
): Promise<ShownEnvironment['roster']> {
  const { loadRoster } = await import('../channel/roster.js');
  const { members = [], rules } = (await loadRoster(artifact, layout, log)) ?? {};
  const named = (wanted: Member['kind']): string[] =>
    members.filter(({ kind }) => kind === wanted).map(({ name }) => name);
  return { nodes: named('node'), groups: named('group'), rules: (rules ?? []).map(({ name }) => name) };
}

export function describeRelease(release: ShownRelease): string {
  const { version, from, channel, builtByGem, environments } = release;
  const stored = channel === null ? 'in the store' : `live on channel ${channel}`;
  const place = from === 'lastBuild' ? 'the last build on this machine' : stored;
  const note = builtByGem ? "\nThe Ruby gem built it, so its modules' sources are not recorded." : '';
  return [`Release ${version}: ${place}.${note}`, ...environments.map(describeEnvironment)].join('\n\n');
}

function describeEnvironment(environment: ShownEnvironment): string {
  const { name, branch, source, commit, subdirectory, workingTree, roster, modules } = environment;
  const origin = [
    branch && `branch ${branch}`,
    source && `of ${source}`,
    commit && `at ${shortId(commit)}`,
    subdirectory && `in ${subdirectory}/`,
    workingTree && '(from a working tree)',
  ];
  const title = printable([name, origin.filter(Boolean).join(' ')].filter(Boolean).join(': '));
  const heading = roster
    ? `${title}\n  Roster: ${plural(roster.nodes.length, 'node')}, ${plural(roster.groups.length, 'group')}, ${plural(roster.rules.length, 'rule')}.`
    : title;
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
