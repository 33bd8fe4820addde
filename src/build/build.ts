import { join } from 'node:path';
import { partFile } from '../artifact/artifact.js';
import { assembleArtifact } from '../artifact/assemble.js';
import { PupistryError, UsageError, asExpectedError, withContext } from '../basics/errors.js';
import { someOf } from '../basics/text.js';
import type { EnvironmentLayout } from '../format/environment-layout.js';
import { DEFAULT_CHANNEL, checkedChannel } from '../format/names.js';
import { refuseExposed } from '../hieracrypt/exposure.js';
import type { Context } from '../settings/context.js';
import { namesStore } from '../settings/schema.js';
import { withCache } from '../sources/cache-turns.js';
import { type Branch, controlRepos, listBranches } from '../sources/control-branches.js';
import type { SourceContext } from '../sources/resolved-module.js';
import { mentionReplaced } from '../workstation/kept-builds.js';
import { type DataSurvey, attemptBuild, saveLastBuild } from '../workstation/last-build.js';
import { pruneCache } from './cache-upkeep.js';
import { type Carried, carryAround, carryOver } from './carry-over.js';
import type { BuildProblem } from './findings.js';
import { openBranches } from './heads.js';
import { LivePackages } from './hieracrypt/live-packages.js';
import { enrolledBranches, surveyBuilt, surveyData } from './hieracrypt/survey-data.js';
import { partsDirectory } from './part-cache.js';
import { resolveEnvironments } from './resolve.js';
import { type BuildResult, buildResult } from './result.js';
import { namedEnvironments, selectBranches, withSoundNames } from './selection.js';

const NAMED = 5;

export interface BuildOptions {
  /** Build only these, and carry the others over from the live release. Branch names are corrected. */
  environments?: readonly string[] | undefined;
  /** A working tree to build one environment from, in place of the control repos. */
  from?: string | undefined;
  /** Carry broken environments over too, and list their problems in the result. */
  keepGoing?: boolean | undefined;
  /** Whose live release to carry from, and to take unchanged packages from. */
  channel?: string | undefined;
  offline?: boolean | undefined;
  /** Encrypt every HieraCrypt package afresh. */
  reencrypt?: boolean | undefined;
}

interface Built {
  layouts: EnvironmentLayout[];
  problems: BuildProblem[];
  carried: Carried;
  survey: DataSurvey;
  named: string[];
}

type Request = BuildOptions & { channel: string };

/** Resolves the control repos into a tarball, and makes it the last build. */
export async function build(context: Context, options: BuildOptions = {}): Promise<BuildResult> {
  if (options.from === undefined) controlRepos(context.settings);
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
  const { settings } = context;
  const { channel = DEFAULT_CHANNEL, from, reencrypt } = options;
  checkedChannel(channel);
  if (!settings.build.hieracrypt && (settings.build.decrypt.eyaml !== null || settings.build.decrypt.sops))
    throw new UsageError('build.decrypt is set, but without HieraCrypt nodes would get the ciphertext.', {
      advice: 'Set build.hieracrypt to true, or take build.decrypt out.',
    });
  const modules = new Set<string>();
  const standIns = new Map<string, string>();
  const watching = {
    ...context,
    reencrypt,
    livePackages: namesStore(settings) ? new LivePackages(context, channel) : undefined,
    onStandIns: (environment: string, reason: string) => void standIns.set(environment, reason),
    onEnrolledModule: (name: string) => void modules.add(`module ${name}`),
  };
  const { layouts, problems, carried, survey, named } = await (from === undefined
    ? buildBranches(watching, { ...options, channel }, directory)
    : buildWorkingTree(watching, { ...options, channel, from }, directory));
  const enrolled = [...survey.enrolled, ...modules];
  if (enrolled.length > 0 && !settings.build.hieracrypt) {
    context.log.warn(
      `There are HieraCrypt node files in ${someOf(enrolled, NAMED)}, but build.hieracrypt is false: the data is in clear.`,
    );
  }
  const kept = carried.layouts.filter(({ packages }) => packages !== undefined).map(({ name }) => name);
  if (reencrypt === true && kept.length > 0)
    context.log.warn(`--reencrypt does not reach what is carried over: ${someOf(kept, NAMED)}.`);
  const all = [...layouts, ...carried.layouts];
  if (all.length === 0) throw new PupistryError('No environment is left, and a release needs at least one.');
  const tarballFile = join(directory, 'artifact.tar.gz');
  const assembled = await assembleArtifact(
    all,
    (part) => partFile(partsDirectory(settings), part),
    tarballFile,
  );
  const workingTree = from === undefined ? null : (layouts[0]?.name ?? null);
  const saved = await saveLastBuild(settings, {
    ...assembled,
    tarballFile,
    basedOn: carried.basedOn,
    workingTree,
    survey: { ...survey, enrolled },
    named,
    standIns: layouts.map(({ name }) => standIns.get(name)).find(Boolean) ?? null,
  });
  await mentionReplaced(context, saved);
  return buildResult(saved, carried, problems);
}

async function buildBranches(context: SourceContext, request: Request, directory: string): Promise<Built> {
  let named: string[] = [];
  let branches: Branch[] = [];
  let enrolled: Branch[] = [];
  const { hieracrypt } = context.settings.build;
  const { layouts: resolved, findings } = await resolveEnvironments(context, directory, async (sources) => {
    const { environments: asked = [] } = request;
    branches = await listBranches(
      context.settings,
      sources.git,
      (name) => asked.length === 0 || asked.includes(name),
    );
    named = namedEnvironments(context.settings, branches, asked);
    const sound = withSoundNames(selectBranches(branches, named), sources.findings);
    const heads = await openBranches(sound, named, sources);
    if (!hieracrypt) enrolled = await enrolledBranches(context.settings, heads);
    return heads;
  });
  const { broken } = findings;
  const own = hieracrypt
    ? await surveyData(context, directory, { layouts: resolved, branches })
    : surveyBuilt(resolved, branches, enrolled);
  for (const { environment, files } of own.clear) {
    const branch = branches.find((one) => one.environment === environment && !one.excluded) as Branch;
    await findings.attempt({ branch }, () => refuseExposed(context.settings, environment, files));
  }
  const layouts = resolved.filter(({ name }) => !broken.has(name));
  if (broken.size > 0) {
    if (request.keepGoing !== true) {
      throw new PupistryError(findings.describeBroken(), {
        advice: layouts.length > 0 ? '"pupistry build --keep-going" builds the others.' : undefined,
      });
    }
    context.log.error(findings.describeBroken());
  }
  const carried = await carryOver(context, { channel: request.channel, named, broken, branches });
  const all = [...layouts, ...carried.layouts];
  if (all.length > 1 && all.some(({ roster, packages }) => roster ?? packages))
    await (await import('./roster/left-behind.js')).warnOfNodesLeftBehind(context, all, branches);
  const survey =
    !hieracrypt || broken.size + carried.layouts.length === 0
      ? own
      : await surveyData(context, directory, { layouts: all, branches });
  return { layouts, problems: findings.problems(), carried, survey, named };
}

async function buildWorkingTree(
  context: SourceContext,
  { from, environments = [], channel }: Request & { from: string },
  directory: string,
): Promise<Built> {
  const [environment, another] = environments;
  if (another !== undefined || environment === '')
    throw new UsageError('--from builds one environment, so --environment takes one name.');
  const { resolveWorkingTree } = await import('./working-tree.js');
  const layout = await resolveWorkingTree(context, directory, { directory: from, environment, keep: true });
  const carried = await carryAround(context, layout.name, channel);
  const survey = await surveyData(context, directory, { layouts: [layout, ...carried.layouts] });
  const { files = [] } = survey.clear.find((found) => found.environment === layout.name) ?? {};
  await refuseExposed(context.settings, layout.name, files);
  return { layouts: [layout], problems: [], carried, survey, named: [layout.name] };
}
