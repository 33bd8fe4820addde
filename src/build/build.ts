import { join } from 'node:path';
import { partFile } from '../artifact/artifact.js';
import { assembleArtifact } from '../artifact/assemble.js';
import { attemptBuild, saveLastBuild } from '../artifact/last-build.js';
import { PupistryError, UsageError, asExpectedError, withContext } from '../basics/errors.js';
import { plural } from '../basics/text.js';
import type { EnvironmentLayout } from '../format/environment-layout.js';
import { CHANNEL_NAME, DEFAULT_CHANNEL, correctedName } from '../format/names.js';
import type { Context } from '../settings/context.js';
import { CacheDamage } from '../sources/git/cache-damage.js';
import { GitSources } from '../sources/git/git-sources.js';
import { gitCacheDirectory, removeRepository } from '../sources/git/repository.js';
import type { SourceContext } from '../sources/resolved-module.js';
import { type Branch, controlRepos, listBranches, withSoundNames } from './branches.js';
import { pruneCache, withCache } from './cache-upkeep.js';
import { carryOver } from './carry-over.js';
import { EnvironmentBuilder } from './environments.js';
import { Findings } from './findings.js';
import { partsDirectory } from './part-cache.js';
import { type BuildResult, buildResult } from './result.js';
import { selectBranches } from './selection.js';

export interface BuildOptions {
  /** Build only these, and carry the others over from the live release. Branch names are corrected. */
  environments?: readonly string[] | undefined;
  /** Carry broken environments over too, and list their problems in the result. */
  keepGoing?: boolean | undefined;
  /** Whose live release to carry from. */
  channel?: string | undefined;
  offline?: boolean | undefined;
}

interface Built {
  branches: Branch[];
  layouts: EnvironmentLayout[];
  findings: Findings;
}

/** Resolves the control repos into a tarball, and makes it the last build. */
export async function build(context: Context, options: BuildOptions = {}): Promise<BuildResult> {
  controlRepos(context.settings);
  const sourceContext = { ...context, offline: options.offline === true };
  return withCache(context, async (directory) => {
    const result = await attemptBuild(context.settings, () =>
      buildRelease(sourceContext, options, directory),
    ).catch((error: unknown) => {
      throw explained(error, context);
    });
    if (!sourceContext.offline) await pruneCache(context);
    return result;
  });
}

function explained(error: unknown, { settings }: Context): unknown {
  // A failed write names no path.
  const isWrite = (error as { syscall?: unknown } | undefined)?.syscall === 'write';
  const expected = asExpectedError(
    isWrite ? withContext(`Cannot write to ${settings.general.app_cache}`, error) : error,
  );
  if (expected === undefined) return error;
  const advice = `${expected.advice ?? ''} There is nothing to push until a build succeeds.`.trim();
  return Object.assign(expected, { advice });
}

async function buildRelease(
  context: SourceContext,
  options: BuildOptions,
  directory: string,
): Promise<BuildResult> {
  const { settings, log } = context;
  const { channel = DEFAULT_CHANNEL, keepGoing = false } = options;
  checkChannel(channel);
  const named = [...new Set(options.environments?.map(correctedName))];
  const { branches, layouts, findings } = await repairingCache(context, () =>
    buildEnvironments(context, named, directory),
  );
  findings.logRemarks();
  const { broken } = findings;
  if (broken.size > 0) {
    const report = `${plural(broken.size, 'environment is', 'environments are')} broken.\n${findings.describeProblems()}`;
    if (!keepGoing) {
      throw new PupistryError(report, {
        advice: layouts.length > 0 ? '"pupistry build --keep-going" builds the others.' : undefined,
      });
    }
    log.error(report);
  }

  const carried = await carryOver(context, { channel, named, broken, branches });
  const all = [...layouts, ...carried.layouts];
  if (all.length === 0) throw new PupistryError('No environment is left, and a release needs at least one.');
  const tarballFile = join(directory, 'artifact.tar.gz');
  const assembled = await assembleArtifact(
    all,
    (part) => partFile(partsDirectory(settings), part),
    tarballFile,
  );
  const saved = await saveLastBuild(settings, { ...assembled, tarballFile, basedOn: carried.basedOn });
  return buildResult(saved, carried, findings.problems());
}

function checkChannel(channel: string): void {
  if (!CHANNEL_NAME.test(channel)) {
    throw new UsageError(`"${channel.slice(0, 100)}" cannot be the name of a channel.`, {
      advice: 'Use up to 64 letters, digits, dots, hyphens and underscores.',
    });
  }
}

async function buildEnvironments(
  context: SourceContext,
  named: readonly string[],
  directory: string,
): Promise<Built> {
  const git = new GitSources(context, directory);
  const findings = new Findings(context.log);
  try {
    const branches = await listBranches(context.settings, git);
    const selected = withSoundNames(selectBranches(branches, named), findings);
    return {
      branches,
      layouts: await new EnvironmentBuilder(context, git, findings).build(selected),
      findings,
    };
  } finally {
    git.close();
  }
}

/** After damage, tries again without the repository concerned, and then without any. */
async function repairingCache<T>(
  { settings, log, offline }: SourceContext,
  work: () => Promise<T>,
): Promise<T> {
  for (let repairs = 0; ; repairs += 1) {
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof CacheDamage) || offline || repairs === 2) throw error;
      log.warn(`${error.message} Fetching it again.`);
      removeRepository(repairs === 0 ? error.directory : gitCacheDirectory(settings));
    }
  }
}
