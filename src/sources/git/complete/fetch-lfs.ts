import { appendFileSync, mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { withoutCredentials } from '../../../basics/address.js';
import { PupistryError } from '../../../basics/errors.js';
import { removeSync } from '../../../basics/remove.js';
import { excerpt, plural, someOf } from '../../../basics/text.js';
import { formatBytes } from '../../../basics/units.js';
import { localPathOf } from '../../local-path.js';
import type { GitConfiguration } from '../configuration.js';
import type { GitSources } from '../git-sources.js';
import { checkRemoteUrl } from '../remote-url.js';
import { createRepository } from '../repository.js';
import type { LfsObjects } from './lfs-objects.js';
import { lfsPointerText } from './lfs-pointer.js';
import type { LfsFile } from './survey.js';

const PATHS_NAMED = 3;
const REF = 'refs/heads/master';
const NOT_SSH =
  /^(https?:\/\/([\w.~!$&'()*+,;=:%@-]*@)?([\w.-]+|\[[\da-fA-F:.]+\])(:\d*)?|file:\/\/)([/?]|$)/;
/** Node's parser lets it pass, but not that of git-lfs. */
const BAD_ESCAPE = /%(?![\da-f]{2})/i;
const PLAIN_URL = /^[\p{L}\p{N}_@:/.~+,=[\]-]+$/u;

export interface LfsRemote {
  url: string;
  /** From .lfsconfig. */
  lfsUrl: string | undefined;
}

/** Has git-lfs fetch these files into the cache. It works on a commit of ours, so no setting of the repo's reaches it. */
export async function fetchLfs(
  files: readonly LfsFile[],
  remote: LfsRemote,
  objects: LfsObjects,
  { git, connections, context, workDirectory }: GitSources,
): Promise<void> {
  const endpoint = remote.lfsUrl ?? remote.url;
  const source = withoutCredentials(endpoint);
  if (context.offline) {
    throw new PupistryError(`The cache lacks the Git LFS content of ${named(files)}.`, {
      advice: 'Build once without --offline.',
    });
  }
  refuseShellSyntax(endpoint, await connections.userConfiguration());
  const pointers = [...new Map(files.map((file) => [file.oid, file])).values()];
  const bytes = pointers.reduce((sum, { size }) => sum + size, 0);
  context.log.info(
    `Fetching ${plural(pointers.length, 'Git LFS file')} (${formatBytes(bytes)}) from ${source}.`,
  );
  const directory = mkdtempSync(join(workDirectory, 'lfs-'));
  try {
    createRepository(directory, '');
    appendFileSync(join(directory, 'config'), configuration(remote));
    const made = await git.run({ directory, args: ['fast-import', '--quiet'], input: commitOf(pointers) });
    const args = ['lfs', 'fetch', 'origin', REF];
    const { ok, complaint } = made.ok
      ? await connections.call(endpoint, { directory, args, cwd: directory })
      : made;
    for (const { oid, size } of pointers)
      await objects.add({ oid, size }, join(directory, 'lfs/objects', oid.slice(0, 2), oid.slice(2, 4), oid));
    const missing = files.filter((file) => !objects.holds(file));
    if (missing.length === 0) return;
    if (/'lfs' is not a git command/.test(complaint)) {
      throw new PupistryError(`git-lfs is not installed, and is needed for ${named(missing)}.`, {
        advice: 'Install it, or set build.lfs to false.',
      });
    }
    throw new PupistryError(
      `Cannot fetch the Git LFS content of ${named(missing)} from ${source}: ${ok ? 'it does not match its pointer' : complaint}.`,
      { advice: 'Check your access, and run "git lfs push --all origin" in a clone that has the content.' },
    );
  } finally {
    removeSync(directory);
  }
}

function named(files: readonly LfsFile[]): string {
  return someOf(
    files.map(({ path }) => excerpt(path)),
    PATHS_NAMED,
  );
}

/** The user's own settings still give credentials and proxies, but cannot leave a file out or move the storage. */
function configuration({ url, lfsUrl }: LfsRemote): string {
  const address = (given: string): string => `"${urlForLfs(given).replace(/["\\]/g, '\\$&')}"`;
  return `[remote "origin"]
  url = ${address(url)}
[lfs]
  ${lfsUrl === undefined ? '' : `url = ${address(lfsUrl)}`}
  storage = lfs
  fetchinclude =
  fetchexclude =
  fetchrecentalways = false
[lfs "transfer"]
  maxretries = 2
`;
}

/** It reads a path as a URL, so a path must be escaped. */
function urlForLfs(given: string): string {
  checkRemoteUrl(given);
  const path = localPathOf(given);
  return path === undefined ? given : pathToFileURL(path).href;
}

/** git-lfs takes what it cannot parse for SSH. Unlike git, it does not quote the path in the command that it sends. */
function refuseShellSyntax(endpoint: string, users: GitConfiguration): void {
  const used = users.rewritten(urlForLfs(endpoint));
  if ((NOT_SSH.test(used) && URL.canParse(used) && !BAD_ESCAPE.test(used)) || PLAIN_URL.test(used)) return;
  throw new PupistryError(
    `The Git LFS URL ${excerpt(withoutCredentials(endpoint), 200)} has characters that a shell on the server could run.`,
    { advice: 'Give an HTTPS URL as lfs.url in .lfsconfig.' },
  );
}

function commitOf(pointers: readonly LfsFile[]): string {
  const file = (path: string, text: string): string => `M 644 inline ${path}\ndata ${text.length}\n${text}\n`;
  return [
    `commit ${REF}\ncommitter Pupistry <> 946684800 +0000\ndata 0\n`,
    file('.gitattributes', '*.bin filter=lfs\n'),
    ...pointers.map((pointer) => file(`${pointer.oid}.bin`, lfsPointerText(pointer))),
  ].join('');
}
