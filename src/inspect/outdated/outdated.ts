import { fetchParts } from '../../artifact/fetch-parts.js';
import { RefusedError, expectedOrThrow } from '../../basics/errors.js';
import { withTemporaryDirectory } from '../../basics/files.js';
import type { Logger } from '../../basics/log.js';
import { filterEnvironments } from '../../environment/choose.js';
import { type EnvironmentLayout, environmentLayouts, placements } from '../../format/environment-layout.js';
import { findUnmetDependencies } from '../../puppet/metadata/dependencies.js';
import type { ModuleDeclaration } from '../../puppetfile/declaration.js';
import { LOCK_FILE } from '../../puppetfile/paths.js';
import { readPuppetfile } from '../../puppetfile/read.js';
import type { Context } from '../../settings/context.js';
import { type LocalBuild, damagedBuild, readLastBuild } from '../../workstation/last-build.js';
import { ContentReader, type EnvironmentContents } from './contents.js';
import { OutdatedFindings, type OutdatedReport } from './report.js';
import { Upstream } from './upstream.js';

interface Declared {
  declared: readonly ModuleDeclaration[];
  locked: boolean;
}

/** Compares the last build with what its sources offer now, and with what its modules ask for. */
export async function findOutdated(context: Context, names: readonly string[] = []): Promise<OutdatedReport> {
  const build = await readLastBuild(context.settings);
  const layouts = filterEnvironments(environmentLayouts(build.index), names, 'The last build');
  const findings = new OutdatedFindings();
  const declarations = new Map<EnvironmentLayout, Declared>();
  await readContents(context.log, build, layouts, async (layout, contents) => {
    const locked = (await contents.files.kindOf(LOCK_FILE)) === 'file';
    for (const unmet of findUnmetDependencies(contents.modules))
      findings.add('unmetDependencies', unmet, layout.name);
    try {
      declarations.set(layout, { locked, declared: await declarationsOf(context, layout, contents, locked) });
    } catch (error) {
      findings.add('failures', { source: null, message: explain(error, context.log) }, layout.name);
    }
  });
  await askUpstream(context, declarations, findings);
  return findings.report(
    build.index.version,
    layouts.map(({ name }) => name),
  );
}

function readContents(
  log: Logger,
  build: LocalBuild,
  layouts: readonly EnvironmentLayout[],
  use: (layout: EnvironmentLayout, contents: EnvironmentContents) => Promise<void>,
): Promise<void> {
  return withTemporaryDirectory(async (directory) => {
    const parts = layouts.flatMap(placements).map(({ part }) => part);
    await fetchParts(build, parts, directory, log).catch((error: unknown) => {
      throw error instanceof RefusedError ? damagedBuild(error) : error;
    });
    const reader = new ContentReader(directory, log);
    for (const layout of layouts) await use(layout, await reader.read(layout));
  });
}

async function declarationsOf(
  { settings, log }: Context,
  { name, branch, modules: placed }: EnvironmentLayout,
  { puppetfile, files }: EnvironmentContents,
  locked: boolean,
): Promise<ModuleDeclaration[]> {
  // With no module in the build, the Puppetfile may have been skipped.
  if (puppetfile === undefined || placed.length === 0) return [];
  const { modules } = await readPuppetfile(puppetfile, {
    fileName: 'Puppetfile',
    files,
    locked,
    environment: { name, branch },
    allowedVariables: settings.build.puppetfile_env,
    variables: process.env,
    log,
  });
  return modules;
}

async function askUpstream(
  context: Context,
  declarations: ReadonlyMap<EnvironmentLayout, Declared>,
  findings: OutdatedFindings,
): Promise<void> {
  const questions = [...declarations].flatMap(([{ name: environment, modules }, { declared, locked }]) => {
    const byPath = new Map(declared.map((declaration) => [declaration.path, declaration]));
    return modules.map((module) => ({ environment, module, locked, declaration: byPath.get(module.path) }));
  });
  const upstream = new Upstream(context);
  const progress = context.log.progress('Checking modules', questions.length);
  const asking = questions.map(async ({ environment, module, declaration, locked }) => {
    const { name, type, source, ref: current } = module;
    try {
      const { newer, deprecation, isWithdrawn } = await upstream.newsOf(module, declaration, locked);
      if (newer) findings.add('outdated', { name, type, source, current, ...newer }, environment);
      if (isWithdrawn) findings.add('withdrawn', { name, source, current }, environment);
      if (deprecation) findings.add('deprecated', { name, source, ...deprecation }, environment);
    } catch (error) {
      findings.add('failures', { source, message: explain(error, context.log) }, environment);
    }
    progress.advance();
  });
  await Promise.all(asking).finally(() => {
    progress.finish();
    return upstream.close();
  });
}

/** Bugs pass through. */
function explain(error: unknown, log: Logger): string {
  const expected = expectedOrThrow(error);
  return log.redact(expected.message);
}
