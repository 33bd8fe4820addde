import { type TreeEntry, discard } from '../artifact/tree-entry.js';
import { decodeText } from '../basics/decode.js';
import { settleAll } from '../basics/tasks.js';
import { ARCHIVE_ROOT } from '../format/artifact-index.js';
import {
  HIERACRYPT_DIRECTORY,
  PACKAGE_DIRECTORY,
  SECRETS_DIRECTORY,
  inHieracryptDirectory,
} from '../format/data-package.js';
import { CONFIGURATION_FILES, DEPLOY_RECORD, type PlacedModule } from '../format/environment-layout.js';
import { checkoutEntries } from '../sources/git/checkout.js';
import { isInstalled } from './declarations.js';
import type { Head } from './heads.js';
import type { PartRecipe } from './part-cache.js';
import { mayNameSecrets } from './unanswered-tokens.js';
import { type UnfetchedContent, isLeftInClear, noteUnfetched, unfetchedHints } from './unfetched-content.js';

interface ControlNotes extends UnfetchedContent {
  mayNameSecrets?: true;
}

type DeployedModule = Omit<PlacedModule, 'part'>;

/**
 * The control repo's own files, less the committed directories that declared modules replace. With HieraCrypt, `withheld`
 * is left out too, and with a roster `enrolment` is. With either, so is the deploy record: its commit would make a change
 * for one node a change for all.
 */
export function controlRecipe(
  head: Head,
  modules: readonly DeployedModule[],
  withheld?: readonly string[],
  enrolment?: readonly string[],
): PartRecipe<ControlNotes> {
  const { branch, tree } = head;
  const replaced = [...modules.filter(isInstalled).map(({ path }) => path), ...(enrolment ?? [])];
  const deployRecord = (withheld ?? enrolment) === undefined ? r10kDeployRecord(head, modules) : null;
  const left = new Set([DEPLOY_RECORD, ...(withheld ?? []), ...(enrolment ?? [])]);
  const isLeftOut = (path: string): boolean =>
    left.has(path) || (withheld !== undefined && inHieracryptDirectory(path));

  async function* entries(notes: ControlNotes): AsyncGenerator<TreeEntry> {
    if (deployRecord !== null) yield deployEntry(deployRecord);
    // A gem node takes this directory as the sign to decrypt.
    else if (withheld !== undefined)
      for (const path of [HIERACRYPT_DIRECTORY, PACKAGE_DIRECTORY]) yield { type: 'directory', path };
    // A link that leaves the commit can be judged only on a node.
    const found = CONFIGURATION_FILES.map((name) => tree.findFile(name, { allowBrokenLink: true }));
    const configuration = (await settleAll(found)).map((item) => item?.path);
    const omit = new Set([...replaced, DEPLOY_RECORD, SECRETS_DIRECTORY]);
    if ((await tree.walkTo(SECRETS_DIRECTORY)) !== undefined) notes.mayNameSecrets = true;
    for await (const entry of checkoutEntries(tree, { omit, ...unfetchedHints(notes) })) {
      if (mayNameSecrets(entry)) notes.mayNameSecrets = true;
      noteUnfetched(entry, notes);
      if (isLeftInClear(entry)) (notes.leftInClear ??= []).push(entry.path);
      if (isLeftOut(entry.path)) {
        await discard(entry);
        continue;
      }
      // Every node would refuse the environment.
      if (entry.type === 'file' && configuration.includes(entry.path) && Buffer.isBuffer(entry.content))
        decodeText(entry.content, { file: entry.path });
      yield entry;
    }
  }
  return {
    kind: 'control',
    root: `${ARCHIVE_ROOT}/${branch.environment}`,
    inputs: [tree.key, replaced, deployRecord, withheld],
    read() {
      const notes: ControlNotes = { submodules: [], lfsPointers: [] };
      return { entries: entries(notes), notes };
    },
  };
}

export function deployEntry(record: string): TreeEntry {
  const content = Buffer.from(record);
  return { type: 'file', path: DEPLOY_RECORD, executable: false, size: content.length, content };
}

/** r10k's record without its clock times. Each key starts a line, as there, for scripts that use grep. */
export function r10kDeployRecord({ branch, signature }: Head, modules: readonly DeployedModule[]): string {
  const deploys = modules.map(
    ({ name, type, ref, resolved }) =>
      `\n    ${JSON.stringify({ name, version: ref, sha: type === 'git' ? resolved : null })}`,
  );
  return `{
  "name": ${JSON.stringify(branch.name)},
  "signature": "${signature}",
  "deploy_success": true,
  "module_deploys": [${deploys.join(',')}
  ]
}
`;
}
