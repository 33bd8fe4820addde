import { join } from 'node:path';
import { UsageError } from '../../basics/errors.js';
import { withTemporaryDirectory } from '../../basics/files.js';
import { correctedName } from '../../format/environment-name.js';
import { DEFAULT_CHANNEL } from '../../format/names.js';
import type { Context } from '../../settings/context.js';
import { type FoundRelease, withReleases } from '../../workstation/find-release.js';
import { chooseBuild } from '../../workstation/kept-builds.js';
import { beforeFirstPush } from '../../workstation/workstation.js';
import { type CompareOptions, type DataComparer, compareSides } from './compare.js';
import { Contents } from './contents.js';
import { gemSide } from './gem-side.js';
import type { ComparedRelease, ReleaseDiff } from './result.js';
import { type DiffScratch, type Side, emptySide, indexedSide } from './side.js';

export interface ReleaseChoice {
  /** A version's prefix or a channel; the live release of `channel` when absent. */
  from?: string | undefined;
  /** The same; the last build when absent. */
  to?: string | undefined;
  /** In place of `to`: the start of the version of a build in the cache. */
  build?: string | undefined;
  channel?: string | undefined;
}

export type DiffOptions = CompareOptions & ReleaseChoice;

export function diffReleases(context: Context, options: DiffOptions = {}): Promise<ReleaseDiff> {
  return withComparedReleases(context, options, (from, to) => compareReleases(from, to, options, context));
}

/** Finds and verifies the two sides. */
export async function withComparedReleases<T extends { to: ComparedRelease }>(
  context: Context,
  choice: ReleaseChoice,
  compare: (from: FoundRelease | undefined, to: FoundRelease) => Promise<T>,
): Promise<T> {
  if (choice.to !== undefined && choice.build !== undefined)
    throw new UsageError('Give either a second release or --build, not both.');
  // A missing build is reported before the store is asked anything.
  const target = choice.to ?? (await chooseBuild(context, choice.build));
  const namesRelease = (choice.from ?? choice.to) !== undefined;
  return withReleases(
    namesRelease ? context : beforeFirstPush(context),
    choice.channel ?? DEFAULT_CHANNEL,
    async (releases) => {
      const from = await (choice.from === undefined ? releases.live() : releases.find(choice.from));
      if (typeof target === 'string') return compare(from, await releases.find(target));
      const { version } = target.index;
      const diff = await compare(from, { kind: 'indexed', version, artifact: target });
      return { ...diff, to: { kind: 'build', version } };
    },
  );
}

/** Compares two verified releases. Without `from`, everything is added. */
export function compareReleases(
  from: FoundRelease | undefined,
  to: FoundRelease,
  options: CompareOptions,
  context: Context,
): Promise<ReleaseDiff> {
  return withTemporaryDirectory(async (directory) => {
    const workspace: DiffScratch = {
      directory,
      contents: new Contents(join(directory, 'contents')),
      trees: new Map(),
      log: context.log,
    };
    try {
      const before = from === undefined ? emptySide() : await openSide(from, options, workspace);
      const after = await openSide(to, options, workspace);
      const differences = await compareSides(
        before,
        after,
        options,
        workspace,
        dataComparer(context, options, workspace),
      );
      return { from: from === undefined ? null : identify(from), to: identify(to), ...differences };
    } finally {
      workspace.contents.close();
    }
  });
}

function dataComparer(context: Context, options: CompareOptions, { contents }: DiffScratch): DataComparer {
  return async (name, sides) => {
    const { withCommitData } = await import('../../hieracrypt/commit-data.js');
    const { compareData } = await import('./data-changes.js');
    return withCommitData(context, (open) =>
      compareData(
        { context, open, contents, showData: options.showData === true },
        name,
        sides,
        options.stat === true,
      ),
    );
  };
}

async function openSide(
  release: FoundRelease,
  { environments = [] }: CompareOptions,
  workspace: DiffScratch,
): Promise<Side> {
  if (release.kind === 'indexed') return indexedSide(release.artifact, workspace);
  // The ending allows for a source's prefix.
  const mayBeMeant = (name: string): boolean =>
    environments.some((text) => name.endsWith(correctedName(text)));
  return gemSide(release, (name) => environments.length === 0 || mayBeMeant(name), workspace);
}

export function identify({ kind, version }: FoundRelease): ComparedRelease {
  return { kind: kind === 'gem' ? 'gem' : 'release', version };
}
