// The facts that `lookup` uses: the node's file in facts/, and its node file.
import { PupistryError, expectedOrThrow } from '../basics/errors.js';
import { mergeFacts } from '../facts/facts.js';
import { readerLabel } from '../format/data-package.js';
import type { EnvironmentLayout } from '../format/environment-layout.js';
import type { Context } from '../settings/context.js';
import { type PreviewNode, certnameOf, isCalled, readNodes, unknownNode } from './nodes.js';

/** With a roster, a node file adds the facts that the facts file lacks. It may hold a mere piece of one, so it replaces none. */
export async function findLookupNode(
  context: Context,
  layout: EnvironmentLayout,
  directory: string,
  name: string,
): Promise<PreviewNode> {
  const described = await readNodes(directory);
  const known = described.find((one) => one.name === name) ?? described.find((one) => isCalled(one, name));
  if (known !== undefined && 'error' in known) throw new PupistryError(known.error);
  const enrolled = await nodeFilesFor(context, layout, known !== undefined);
  const byName = (wanted: string): PreviewNode | undefined =>
    enrolled.find((one) => one.name.toLowerCase() === wanted.toLowerCase());
  const own = byName(known?.name ?? name) ?? enrolled.find((one) => isCalled(one, known?.certname ?? name));
  const node = known ?? own;
  if (node === undefined)
    throw unknownNode(
      name,
      [...described, ...enrolled].map((one) => one.name),
    );
  // The node may have been named by a certname that only its node file has.
  const snapshot = known ?? described.find((one) => one.name === node.name);
  if (snapshot && 'facts' in snapshot && snapshot.warning) context.log.warn(snapshot.warning);
  if (snapshot === undefined || own === undefined) return node;
  if ('error' in snapshot) throw new PupistryError(snapshot.error);
  const facts = { ...own.facts, ...snapshot.facts };
  return { ...snapshot, facts, certname: certnameOf(facts, snapshot.name) };
}

async function nodeFilesFor(
  context: Context,
  layout: EnvironmentLayout,
  described: boolean,
): Promise<PreviewNode[]> {
  if (layout.roster !== undefined) return enrolledNodes(context, layout);
  if (described) return [];
  if (layout.packages !== undefined) return enrolledNodes(context, layout);
  // The build used no node file, so it has not asked for sound ones. Their fault must not hide a misspelt name.
  return enrolledNodes(context, layout).catch((error: unknown) => {
    context.log.warn(expectedOrThrow(error).message);
    return [];
  });
}

async function enrolledNodes(context: Context, layout: EnvironmentLayout): Promise<PreviewNode[]> {
  const { nodeFactsOf } = await import('../hieracrypt/commit-data.js');
  return (await nodeFactsOf(context, layout)).map((one) => {
    const facts = mergeFacts(one.facts);
    return { name: readerLabel(one), file: one.file, certname: certnameOf(facts, one.name), facts };
  });
}
