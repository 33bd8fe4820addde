// A workstation cannot open packages, so what changed in them is worked out from the two control commits.
import { sha256 } from '../../basics/digest.js';
import { PupistryError } from '../../basics/errors.js';
import { redactUrls } from '../../basics/redact.js';
import { compareBytes } from '../../basics/text.js';
import { readerLabel } from '../../format/data-package.js';
import { noLongerDecrypted } from '../../format/environment-layout.js';
import { shortId } from '../../format/names.js';
import type { OpenCommitData } from '../../hieracrypt/commit-data.js';
import { encryptionOf } from '../../secrets/decrypt/files.js';
import { type Revisions, changedSecrets, revisionsOf } from '../../secrets/delivery/changes.js';
import { EnvironmentSecrets } from '../../secrets/delivery/environment-secrets.js';
import type { Context } from '../../settings/context.js';
import type { Contents } from './contents.js';
import { type Files, changeStatusOf, createLineComparer, pairFiles } from './file-changes.js';
import type { DataChange, DataFileChange, FileVersion, PackageChange } from './result.js';
import type { SideEnvironment, SidePackage } from './side.js';

/** One side's data: every withheld file, and each package's files by its label. */
interface Data {
  files: Files;
  packages: Map<string, Files>;
  secrets: Revisions;
}

export interface DataSources {
  context: Context;
  open: OpenCommitData;
  contents: Contents;
  showData: boolean;
}

export async function compareData(
  sources: DataSources,
  name: string,
  [before, after]: (SideEnvironment | undefined)[],
  stat: boolean,
): Promise<DataChange> {
  const source =
    after?.source ?? before?.source ?? redactUrls(sources.context.settings.build.puppetcode ?? '');
  for (const { message } of noLongerDecrypted(name, before, after)) sources.context.log.warn(message);
  const old = await readSide(sources, name, before, source);
  const current = await readSide(sources, name, after, source);
  const packages = changedPackages(before, after);
  if (old === undefined || current === undefined) return { nodes: packages, files: null };

  const nodes = packages.map((change) => {
    const filesOn = (side: Data, lacks: boolean): Files =>
      (lacks ? undefined : side.packages.get(readerLabel(change))) ?? new Map<string, FileVersion>();
    const files = pairFiles(
      filesOn(old, change.status === 'added'),
      filesOn(current, change.status === 'removed'),
    );
    return { ...change, files: files.map(({ path, status }) => ({ path, status })) };
  });
  const compareLines = createLineComparer(sources.contents, !stat);
  const files = pairFiles(old.files, current.files).map((pair): DataFileChange => ({
    path: pair.path,
    status: pair.status,
    ...(sources.showData && { change: compareLines(pair) }),
  }));
  const secrets = changedSecrets(old.secrets, current.secrets);
  return { nodes, files, ...(secrets.length > 0 && { secrets }) };
}

function changedPackages(
  before: SideEnvironment | undefined,
  after: SideEnvironment | undefined,
): PackageChange[] {
  const byLabel = (side: SideEnvironment | undefined): Map<string, SidePackage> =>
    new Map(side?.packages?.map((one) => [readerLabel(one), one]));
  const [old, current] = [byLabel(before), byLabel(after)];
  return [...new Map([...old, ...current])]
    .filter(([label]) => old.get(label)?.id !== current.get(label)?.id)
    .sort(([one], [other]) => compareBytes(one, other))
    .map(([label, { name, kind }]) => ({
      name,
      kind,
      status: changeStatusOf(old.get(label), current.get(label)),
      files: null,
    }));
}

async function readSide(
  sources: DataSources,
  name: string,
  side: SideEnvironment | undefined,
  otherSource: string,
): Promise<Data | undefined> {
  const { context, open } = sources;
  if (side === undefined) return { files: new Map(), packages: new Map(), secrets: new Map() };
  const unknown = (reason: string): undefined =>
    void context.log.warn(`Cannot tell which Hiera files of ${name} changed: ${reason}`);
  if (side.commit === null) return unknown('the release names no commit.');
  const source = side.source ?? otherSource;
  const { subdirectory, packaging } = side;
  const commit = await open({ name, source, commit: side.commit, subdirectory, packaging });
  if (commit === undefined)
    return unknown(`the cache lacks commit ${shortId(side.commit)}. "pupistry build" may fetch it.`);
  try {
    const access = await commit.access();
    const { grants, withheld } = access;
    const data = await commit.read({ grants, others: withheld });
    const versions = new Map<Buffer, FileVersion>();
    for (const [path, content] of data.contents)
      versions.set(content, await versionOf(sources, path, content));
    const versionsOf = (files: Iterable<[string, Buffer]>, known = versions): Files =>
      new Map([...files].map(([path, content]) => [path, known.get(content) as FileVersion]));
    const own = await EnvironmentSecrets.open(await commit.files(), access, context.settings, data.contents);
    // A file that the build decrypted is not the one that was committed.
    const delivered = new Map(versions);
    for (const [content, version] of side.decryptedBy ? versions : []) {
      const encryption = encryptionOf(content);
      if (encryption && side.decryptedBy?.[encryption] === 'build')
        delivered.set(content, { ...version, sha256: sha256(version.sha256) });
    }
    const packages = new Map<string, Files>();
    for (const grant of grants) {
      const files = versionsOf(data.of(grant).files, delivered);
      const share = own?.shareOf(grant);
      const added = share && own?.describe({ ...share, encrypted: [] });
      if (own?.path !== undefined && added !== undefined)
        files.set(own.path, { mode: '100644', size: 0, sha256: sha256(JSON.stringify(added)) });
      packages.set(readerLabel(grant), files);
    }
    return {
      files: versionsOf([...data.contents].filter(([path]) => withheld.has(path))),
      packages,
      secrets: revisionsOf(own),
    };
  } catch (error) {
    if (!(error instanceof PupistryError)) throw error;
    return unknown(`at commit ${shortId(side.commit)}, ${error.message}`);
  }
}

/** The text goes into the workspace's file only if it is to be shown. */
async function versionOf(
  { contents, showData }: DataSources,
  path: string,
  content: Buffer,
): Promise<FileVersion> {
  const size = content.length;
  if (showData) return contents.add({ type: 'file', path, executable: false, size, content });
  return { mode: '100644', size, sha256: sha256(content) };
}
