import { checkEntryPath } from '../artifact/part-writer.js';
import { PupistryError } from '../basics/errors.js';
import { someOf } from '../basics/text.js';
import { ARCHIVE_ROOT } from '../format/artifact-index.js';
import { DEPLOY_RECORD } from '../format/environment-layout.js';
import type { ModuleDeclaration } from '../puppetfile/declaration.js';
import type { Branch } from '../sources/control-branches.js';
import type { CommitTree } from '../sources/git/commit-tree.js';
import type { TreeItem } from '../sources/git/tree-object.js';
import { isInstalled } from './declarations.js';
import type { BuildFindings } from './findings.js';

const NAMED = 3;
const ADVICE = 'Change :install_path or moduledir, or remove what is in the way from the control repo.';

/** Notes each module that a node could not put where it is declared, and warns of committed ones that would be lost. */
export async function checkModulePaths(
  branch: Branch,
  tree: CommitTree,
  modules: readonly ModuleDeclaration[],
  findings: BuildFindings,
): Promise<void> {
  const replaced: string[] = [];
  for (const module of modules.filter(isInstalled)) {
    await findings.attempt({ branch, module }, async () => {
      checkEntryPath(`${ARCHIVE_ROOT}/${branch.environment}`, module.path);
      const item = await tree.walkTo(module.path);
      const fault = obstacle(module.path, item);
      if (fault !== undefined)
        throw new PupistryError(`its path ${module.path} ${fault}.`, { advice: ADVICE });
      if (item?.path === module.path) replaced.push(module.path);
    });
  }
  if (replaced.length === 0) return;
  findings.warn(
    { branch },
    `the Puppetfile replaces the repo's own ${someOf(replaced, NAMED)}, so nodes do not get those files. To keep a module, declare it with :local => true, or set build.puppetfile to false.`,
  );
}

function obstacle(path: string, item: TreeItem | undefined): string | undefined {
  if (path.startsWith(`${DEPLOY_RECORD}/`)) return 'has a reserved name in it';
  if (item === undefined || item.kind === 'directory' || item.kind === 'submodule') return undefined;
  return `is blocked by the committed ${item.kind === 'symlink' ? 'symlink' : 'file'} ${item.path}`;
}
