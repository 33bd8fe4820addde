// What an earlier way of running Puppet leaves in a control repo, and does harm without a word from Puppet.
import { type TreeEntry, discard, smallContent } from '../artifact/tree-entry.js';
import { decodeLeniently } from '../basics/decode.js';
import { PupistryError } from '../basics/errors.js';
import { excerpt } from '../basics/text.js';
import { MiB } from '../basics/units.js';
import { HIERARCHY_FILE } from '../format/environment-layout.js';
import { LIMITS } from '../format/limits.js';
import { HieraConfig } from '../hiera/config.js';
import { FileTree, type Item } from '../hiera/file-tree.js';
import { findMissedData } from '../hiera/missed-data.js';
import type { ModuleDeclaration } from '../puppetfile/declaration.js';
import type { Settings } from '../settings/schema.js';
import { CacheDamage } from '../sources/git/cache-damage.js';
import type { CommitTree } from '../sources/git/commit-tree.js';
import { RecordCache } from '../sources/record-cache.js';
import type { ResolvedModule } from '../sources/resolved-module.js';
import { isInstalled } from './declarations.js';
import type { BuildFindings } from './findings.js';
import type { Head } from './heads.js';

const LARGEST_FILE = 1 * MiB;
const GEM_MODULE_SOURCE = /(^|[/:])jethrocarr[-/](puppet-)?pupistry\b(?!-[a-z])/i;
/** Our own companion module has the same name, and forks have other sources, so the files tell. */
const GEM_MODULE_SIGNS: Readonly<Record<string, RegExp>> = {
  'metadata.json': /"name"\s*:\s*"jethrocarr[-/]pupistry"/i,
  'manifests/install.pp': /^[^#\n]{0,200}\bprovider\s*=>\s*['"]?(puppet_)?gem\b/m,
};
const COMMITTED_MODULE_FILE = /^(?!spec\/)((?:[^/]+\/)*pupistry)\/(metadata\.json|manifests\/install\.pp)$/;
const GEM_MODULE =
  "the Ruby gem's companion module, which installs the gem again and overwrites Pupistry's service file.\n" +
  'Take it out before a node moves from the gem: docs/guides/from-the-gem.md says how.';

/** These change nothing that is built, and have records of their own, so that a warm cache gives them too. */
export async function warnOfLeftovers(
  { settings, local }: { settings: Settings; local?: boolean },
  { branch, tree, modules }: Head & { modules: readonly ModuleDeclaration[] },
  resolved: ReadonlyMap<ModuleDeclaration, ResolvedModule>,
  findings: BuildFindings,
): Promise<void> {
  const records = new RecordCache<string[]>(settings);
  async function remembered(key: unknown[], find: () => Promise<string[]>): Promise<string[]> {
    try {
      const known = records.get(['leftovers', ...key]);
      const found = known ?? (await find());
      if (known === undefined) records.set(['leftovers', ...key], found);
      return found;
    } catch (error) {
      // Files that cannot be read are for the build itself, or Puppet, to refuse.
      if (error instanceof PupistryError && !(error instanceof CacheDamage)) return [];
      throw error;
    }
  }

  for (const module of modules) {
    const own = resolved.get(module);
    if (own === undefined || !/pupistry/i.test(module.name)) continue;
    const found = GEM_MODULE_SOURCE.test(own.source)
      ? [GEM_MODULE]
      : await remembered(['module', own.contentKey], () => judgeModule(own.entries()));
    for (const text of found) findings.warn({ branch, module }, `it is ${text}`);
  }
  const replaced = modules.filter(isInstalled).map(({ path }) => path);
  const installed = { puppetcode: settings.agent.puppetcode, environment: branch.environment };
  const warnings = [
    ...(await remembered(['committed', tree.key, replaced], () => findCommittedModules(tree, replaced))),
    // On the machine that has the working tree, an absolute path may well lead to it.
    ...(local === true
      ? []
      : await remembered(['datadirs', tree.key, installed], async () => {
          const config = await readHierarchy(tree);
          return config ? findMissedData(config, installed, () => listFiles(tree)) : [];
        })),
  ];
  for (const warning of warnings) findings.warn({ branch }, warning);
}

async function judgeModule(entries: AsyncIterable<TreeEntry>): Promise<string[]> {
  let isGems = false;
  for await (const entry of entries) {
    const content = Object.hasOwn(GEM_MODULE_SIGNS, entry.path) ? await smallContent(entry) : undefined;
    if (content === undefined) await discard(entry);
    else isGems ||= hasSign(entry.path, content);
  }
  return isGems ? [GEM_MODULE] : [];
}

async function findCommittedModules(tree: CommitTree, replaced: readonly string[]): Promise<string[]> {
  const folders = new Set<string>();
  for (const item of await tree.list(new Set(replaced))) {
    const [, folder, file] = COMMITTED_MODULE_FILE.exec(item.path) ?? [];
    if (folder === undefined || file === undefined || !['file', 'executable'].includes(item.kind)) continue;
    if (hasSign(file, await tree.content(item, LARGEST_FILE))) folders.add(folder);
  }
  return [...folders].map((folder) => `${excerpt(folder)} is ${GEM_MODULE}`);
}

function hasSign(file: string, content: Buffer): boolean {
  return GEM_MODULE_SIGNS[file]?.test(decodeLeniently(content)) === true;
}

async function readHierarchy(tree: CommitTree): Promise<HieraConfig | undefined> {
  const file = await tree.findFile(HIERARCHY_FILE, { allowBrokenLink: true });
  return file && HieraConfig.lenient(decodeLeniently(await tree.content(file, LARGEST_FILE)));
}

async function listFiles(tree: CommitTree): Promise<FileTree> {
  const items: Item[] = [];
  for (const item of await tree.list(new Set())) {
    const { kind, path } = item;
    if (kind === 'symlink')
      items.push({ type: kind, path, target: String(await tree.content(item, LIMITS.pathBytes)) });
    else items.push({ type: kind === 'file' || kind === 'executable' ? 'file' : 'directory', path });
  }
  return new FileTree(items);
}
