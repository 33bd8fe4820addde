import { fetchParts } from '../../artifact/fetch-parts.js';
import { RefusedError, expectedOrThrow } from '../../basics/errors.js';
import { withTemporaryDirectory } from '../../basics/files.js';
import type { Logger } from '../../basics/log.js';
import { filterEnvironments } from '../../environment/choose.js';
import { type EnvironmentLayout, environmentLayouts, placements } from '../../format/environment-layout.js';
import type { ModuleDeclaration } from '../../puppetfile/declaration.js';
import { readPuppetfile } from '../../puppetfile/read.js';
import type { Context } from '../../settings/context.js';
import { type LocalBuild, damagedBuild, readLastBuild } from '../../workstation/last-build.js';
import { ContentReader, type EnvironmentContents } from './contents.js';
import { findUnmetDependencies } from './dependencies.js';
import { OutdatedFindings, type OutdatedReport } from './report.js';
import { Upstream } from './upstream.js';

/** Compares the last build with what its sources offer now, and with what its modules ask for. */
export async function findOutdated(context: Context, names: readonly string[] = []): Promise<OutdatedReport> {
  const build = await readLastBuild(context.settings);
  const layouts = filterEnvironments(environmentLayouts(build.index), names, 'The last build');
  const contents = await readContents(context.log, build, layouts);
  const findings = new OutdatedFindings();
  const declarations = new Map<EnvironmentLayout, ModuleDeclaration[]>();
  for (const [layout, { modules, puppetfile }] of contents) {
    for (const unmet of findUnmetDependencies(modules)) findings.add('unmetDependencies', unmet, layout.name);
    try {
      declarations.set(layout, await declarationsOf(context, layout, puppetfile));
    } catch (error) {
      findings.add('failures', { source: null, message: explain(error, context.log) }, layout.name);
    }
  }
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
): Promise<Map<EnvironmentLayout, EnvironmentContents>> {
  return withTemporaryDirectory(async (directory) => {
    const parts = layouts.flatMap(placements).map(({ part }) => part);
    await fetchParts(build, parts, directory, log).catch((error: unknown) => {
      throw error instanceof RefusedError ? damagedBuild(error) : error;
    });
    const reader = new ContentReader(directory, log);
    const contents = new Map<EnvironmentLayout, EnvironmentContents>();
    for (const layout of layouts) contents.set(layout, await reader.read(layout));
    return contents;
  });
}

async function declarationsOf(
  { settings }: Context,
  { name, branch }: EnvironmentLayout,
  puppetfile: Buffer | undefined,
): Promise<ModuleDeclaration[]> {
  if (puppetfile === undefined) return [];
  const { modules } = await readPuppetfile(puppetfile, {
    fileName: 'Puppetfile',
    environment: { name, branch },
    allowedVariables: settings.build.puppetfile_env,
    variables: process.env,
  });
  return modules;
}

async function askUpstream(
  context: Context,
  declarations: ReadonlyMap<EnvironmentLayout, readonly ModuleDeclaration[]>,
  findings: OutdatedFindings,
): Promise<void> {
  const questions = [...declarations].flatMap(([{ name: environment, modules }, declared]) => {
    const byPath = new Map(declared.map((declaration) => [declaration.path, declaration]));
    return modules.map((module) => ({ environment, module, declaration: byPath.get(module.path) }));
  });
  const upstream = new Upstream(context);
  const progress = context.log.progress('Checking modules', questions.length);
  const asking = questions.map(async ({ environment, module, declaration }) => {
    const { name, type, source, ref: current } = module;
    try {
      const { newer, deprecation } = await upstream.newsOf(module, declaration);
      if (newer) findings.add('outdated', { name, type, source, current, ...newer }, environment);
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
