// "pupistry check": what real Puppet makes of the last build.
import { expectedOrThrow } from '../../basics/errors.js';
import { withProgress } from '../../basics/log.js';
import { filterEnvironments } from '../../environment/choose.js';
import {
  type EnvironmentLayout,
  environmentDigest,
  environmentLayouts,
} from '../../format/environment-layout.js';
import { findPuppet } from '../../puppet/installation.js';
import { parseManifestFlags } from '../../puppet/run-flags.js';
import type { Context } from '../../settings/context.js';
import { attemptCheck } from '../../workstation/check-record.js';
import { chooseBuild } from '../../workstation/kept-builds.js';
import { type LiveChoice, readLive } from '../sharing/live.js';
import { withWorkspace } from '../workspace.js';
import { type Examined, compileEnvironments } from './catalogs.js';
import { Memory } from './memory.js';
import { type CheckResult, located } from './result.js';
import { summariseCheck } from './summary.js';
import { type Survey, type Tools, surveyEnvironment } from './survey.js';
import { type Later, Validator } from './validator.js';

export interface CheckOptions extends LiveChoice {
  /** The start of its version; the last build when absent. */
  build?: string | undefined;
  /** All of them when empty. */
  environments?: readonly string[] | undefined;
  manifests?: readonly string[] | undefined;
  /** False checks everything afresh. */
  cache?: boolean | undefined;
}

interface Entry {
  examined: Examined;
  /** What to remember it by; undefined if it was recalled, or could not be examined. */
  key: unknown;
}

export async function check(context: Context, options: CheckOptions = {}): Promise<CheckResult> {
  const manifests = parseManifestFlags(options.manifests ?? []);
  const build = await chooseBuild(context, options.build);
  const all = environmentLayouts(build.index);
  const layouts = filterEnvironments(all, options.environments ?? [], 'The last build');
  findPuppet(context.settings);
  const { version } = build.index;
  const live = await readLive(context, options);
  const memory = new Memory(context, options.cache !== false);
  return attemptCheck(context, version, () =>
    withWorkspace(context, async (workspace) => {
      const tools = { context, workspace, build, manifests, live };
      const { puppet, entries } = await validateEnvironments(tools, memory, layouts);
      const fresh = entries.filter(({ key }) => key !== undefined);
      await compileEnvironments(
        tools,
        fresh.map(({ examined }) => examined).filter(({ compilable }) => compilable),
      );
      // A catalog may fail for a reason outside the build, such as a missing gem, so it is always tried again.
      for (const { key, examined } of live === undefined ? fresh : []) {
        if (examined.nodes.every(({ passed }) => passed)) memory.keep(key, examined);
        else memory.forget(key);
      }
      const environments = entries.map(({ examined }) => examined);
      const full = layouts.length === all.length && compilesMainManifests(context, environments);
      return summariseCheck({ version, puppet, full }, environments, (text) => context.log.redact(text));
    }),
  );
}

async function validateEnvironments(
  tools: Tools,
  memory: Memory,
  layouts: readonly EnvironmentLayout[],
): Promise<{ puppet: string; entries: Entry[] }> {
  const validator = new Validator(tools.context, tools.workspace, memory);
  const planned = await withProgress(tools.context.log, 'Reading environments', layouts, (layout) =>
    planEnvironment(tools, memory, validator, layout),
  );
  const interpreter = await validator.run();
  if (!memory.confirm(interpreter)) return validateEnvironments(tools, memory, layouts);
  return { puppet: interpreter.puppet, entries: planned.map((later) => later()) };
}

async function planEnvironment(
  tools: Tools,
  memory: Memory,
  validator: Validator,
  layout: EnvironmentLayout,
): Promise<Later<Entry>> {
  const { name } = layout;
  const key = keyOf(tools, layout);
  // What the fleet shares changes without a build.
  const known = tools.live === undefined ? memory.recall<Examined>(key) : undefined;
  if (known !== undefined) return () => ({ examined: known, key: undefined });
  try {
    const survey = await surveyEnvironment(tools, validator, layout);
    return () => ({ examined: { name, nodes: [], ...survey() }, key });
  } catch (error) {
    const examined = { name, nodes: [], ...unreadable(error) };
    return () => ({ examined, key: undefined });
  }
}

/** With HieraCrypt no part holds the data or the facts, so the commit stands for them. */
function keyOf({ context, manifests }: Tools, layout: EnvironmentLayout): unknown {
  const { agent, build } = context.settings;
  const data = layout.packages && [
    layout.commit,
    layout.subdirectory,
    layout.packaging,
    build.hieracrypt_public,
    build.decrypt,
  ];
  return [
    'environment',
    layout.name,
    environmentDigest(layout, []),
    data,
    layout.roster?.digest,
    manifests,
    agent.enc,
    agent.puppet_args,
  ];
}

/** One environment that cannot be unpacked hides no other's result. */
function unreadable(error: unknown): Survey {
  const expected = expectedOrThrow(error);
  const problem = located(
    'error',
    null,
    `It cannot be checked: ${expected.message} ${expected.advice ?? ''}`.trim(),
  );
  const problems = [{ ...problem, module: null, nodes: [] }];
  return { files: 0, problems, modules: [], uncompiled: [], compilable: false };
}

function compilesMainManifests({ settings, log }: Context, environments: readonly Examined[]): boolean {
  const short = environments.find(({ uncompiled }) => uncompiled.length > 0);
  if (short !== undefined && settings.build.require_check)
    log.info(`--manifest leaves out ${short.uncompiled[0]} of ${short.name}, so this is no full check.`);
  return short === undefined;
}
