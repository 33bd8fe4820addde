// A workstation cannot open packages, so what HieraCrypt withheld comes back from the control commit.
import { lstatSync, mkdirSync, rmSync, symlinkSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { parentOf } from '../artifact/tree-shape.js';
import { PupistryError } from '../basics/errors.js';
import { parentsOf } from '../basics/parents-of.js';
import { redactUrls } from '../basics/redact.js';
import { PACKAGE_DIRECTORY, inHieracryptDirectory } from '../format/data-package.js';
import { shortId } from '../format/names.js';
import type { Access } from '../hieracrypt/access.js';
import { DEPLOY_RECORD } from '../inspect/diff/side.js';
import { readConfiguration } from '../puppet/environment.js';
import type { Context } from '../settings/context.js';
import type { CommitTree } from '../sources/git/commit-tree.js';

export const FACTS_DIRECTORY = 'facts';

/** Where an unpacked environment came from. */
export interface Origin {
  encrypted: boolean;
  source: string;
  commit: string;
  subdirectory?: string | undefined;
  /** The paths of installed modules, which replace whatever the commit has there. */
  modules: string[];
}

/** The gem's releases name their commit only in r10k's record. */
export async function gemOrigin({ settings }: Context, directory: string): Promise<Origin> {
  const record = (await readConfiguration(directory, DEPLOY_RECORD)) ?? '';
  return {
    encrypted: isDirectory(directory, PACKAGE_DIRECTORY),
    source: redactUrls(settings.build.puppetcode ?? ''),
    commit: /"signature":\s*"([0-9a-f]{40,64})"/.exec(record)?.[1] ?? 'unknown',
    modules: [],
  };
}

export async function restoreWithheld(
  context: Context,
  environment: string,
  origin: Origin,
  directory: string,
): Promise<{ withheld: Set<string>; access: Access | undefined }> {
  if (!origin.encrypted) return { withheld: new Set(), access: undefined };
  if (isDirectory(directory, PACKAGE_DIRECTORY))
    rmSync(join(directory, PACKAGE_DIRECTORY), { recursive: true });
  const { withCachedCommits } = await import('../sources/git/cached-commits.js');
  const { readAccess } = await import('../hieracrypt/commit-data.js');
  return withCachedCommits(context, async (open) => {
    const tree = await open(origin.source, origin.commit, origin.subdirectory);
    if (tree === undefined) {
      throw new PupistryError(
        `HieraCrypt withholds its data, and the cache lacks commit ${shortId(origin.commit)} to read it from.`,
        { advice: 'Run "pupistry build" for this environment, which fetches its branch.' },
      );
    }
    const access = await readAccess(tree, environment, context.settings);
    const restored = await restoreMissing(tree, origin.modules, directory);
    const isData = (path: string): boolean =>
      !path.startsWith(`${FACTS_DIRECTORY}/`) || access.rules.levelOf(path) !== undefined;
    return { withheld: new Set(restored.filter(isData)), access };
  });
}

/** It goes by what the tree lacks, and not by the settings, which may have changed since the release was built. */
async function restoreMissing(tree: CommitTree, modules: string[], directory: string): Promise<string[]> {
  const { checkoutEntries } = await import('../sources/git/checkout.js');
  const restored: string[] = [];
  // Only real directories are written to, so that no write passes through a symlink.
  const directories = new Set(['']);
  for await (const entry of checkoutEntries(tree, { omit: new Set([...modules, DEPLOY_RECORD]) })) {
    const target = join(directory, entry.path);
    const reachable = directories.has(parentOf(entry.path)) && !inHieracryptDirectory(entry.path);
    const present = reachable ? lstatSync(target, { throwIfNoEntry: false }) : undefined;
    const wanted = reachable && present === undefined;
    if (entry.type === 'directory') {
      if (wanted) mkdirSync(target, 0o700);
      if (wanted || present?.isDirectory() === true) directories.add(entry.path);
    } else if (wanted) {
      if (entry.type === 'symlink') symlinkSync(entry.target, target);
      else await writeFile(target, entry.content, { flag: 'wx', mode: 0o600 });
      restored.push(entry.path);
    } else if (entry.type === 'file' && !Buffer.isBuffer(entry.content)) {
      for await (const chunk of entry.content) void chunk;
    }
  }
  return restored;
}

function isDirectory(root: string, path: string): boolean {
  return [...parentsOf(path), path].every(
    (step) => lstatSync(join(root, step), { throwIfNoEntry: false })?.isDirectory() === true,
  );
}
