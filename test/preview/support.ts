import { type CompileOptions, compileNodes } from '../../src/preview/compile.js';
import { type PreviewNode, readNodes } from '../../src/preview/nodes.js';
import { withWorkspace } from '../../src/preview/workspace.js';
import { parted } from '../inspect/diff/support.js';
import type { FixtureFiles } from '../support/artifact-fixture.js';
import { type Sections, testContext } from '../support/context.js';

/** Compiles every node of every environment in one start of Puppet. The results are keyed `environment/node`. */
export function compileAll(
  environments: Record<string, FixtureFiles>,
  { sections, manifests, ...options }: CompileOptions & { sections?: Sections; manifests?: string[] } = {},
) {
  const context = testContext(sections);
  const release = parted(
    Object.fromEntries(Object.entries(environments).map(([name, files]) => [name, { files }])),
  );
  return withWorkspace(context, async (workspace) => {
    const jobs = [];
    for (const name of Object.keys(environments)) {
      const environment = (await workspace.unpack(release, name))!;
      const nodes = (await readNodes(environment.directory)) as PreviewNode[];
      jobs.push(...nodes.map((node) => ({ environment, node, manifests })));
    }
    const results = [];
    for await (const result of compileNodes(context, workspace, jobs, { resources: true, ...options }))
      results.push([`${result.job.environment.name}/${result.job.node.name}`, result] as const);
    return Object.fromEntries(results);
  });
}

/** A facts file for each name. */
export function factsFor(...names: string[]) {
  return Object.fromEntries(names.map((name) => [`facts/${name}.yaml`, `role: ${name}\n`]));
}
