// One node's Hiera data, wherever it comes from. A node opens its package to get it. The build, deploy and diff read it
// from the control commit, through commit-data.ts.
import type { TreeEntries } from '../artifact/tree-entry.js';
import { TreeShape } from '../artifact/tree-shape.js';
import { PACKAGE_RECORD_FILE, type PackageRecord, inPackageDirectory } from '../format/data-package.js';

export interface NodeData {
  /** By path from the environment's root. */
  files: ReadonlyMap<string, Buffer>;
  /** The facts that chose them. The gem's packages have none. */
  record: PackageRecord | undefined;
}

/**
 * An environment with one node's data in place of everyone's packages. The data's files, and the directories that only
 * they need, are private. It is asked for after the last entry, since the gem's packages are found on the way.
 */
export async function* withNodeData(
  entries: TreeEntries,
  data: () => Promise<NodeData | undefined> | NodeData | undefined,
): TreeEntries {
  const shape = new TreeShape('the environment with its data', Infinity);
  for await (const entry of entries) {
    if (!inPackageDirectory(entry.path)) yield* shape.admit(entry);
  }
  const { files = [], record } = (await data()) ?? {};
  const recorded =
    record === undefined ? [] : [[PACKAGE_RECORD_FILE, Buffer.from(JSON.stringify(record))] as const];
  for (const [path, content] of [...files, ...recorded]) {
    const admitted = shape.admit({ type: 'file', path, executable: false, size: content.length, content });
    for (const entry of admitted) yield { ...entry, private: true };
  }
}
