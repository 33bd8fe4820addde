import { existsSync } from 'node:fs';
import { digestFile, digestStream, sameDigest } from '../../basics/digest.js';
import { PupistryError } from '../../basics/errors.js';
import { withTemporaryDirectory } from '../../basics/files.js';
import { packageFile, packageVersion } from '../../basics/package-files.js';
import { formatTable } from '../../basics/table.js';
import { formatBytes, formatTime } from '../../basics/units.js';
import { readObject } from '../../channel/read-object.js';
import {
  BOOTSTRAP_FORMAT,
  type BootstrapRecord,
  PLATFORMS,
  type PublishedFile,
  bootstrapKeys,
  encodeRecordFile,
} from '../../format/bootstrap-record.js';
import { isReplaceable } from '../../format/versioned.js';
import { cachePath } from '../../settings/paths.js';
import { conditionOn } from '../../store/conditions.js';
import { nextSequence } from '../../trust/sequence.js';
import { type Signer, signUnlessDisabled } from '../../trust/signer.js';
import { withRecall } from '../../workstation/recall.js';
import { openTrustedSigner } from '../../workstation/trusted-signer.js';
import { type Workstation, type WorkstationContext, beforeFirstPush } from '../../workstation/workstation.js';
import { acceptRecord, rememberedRecord } from './record.js';
import { type FileToPublish, type RuntimeRequest, parseRuntimes, prepareRuntime } from './runtime.js';

/** What `bootstrap --publish --json` prints. */
export type BootstrapFiles = Pick<BootstrapRecord, 'agent' | 'runtimes'>;

/** Files first, then the record that names them. Running it again repairs what is damaged. */
export async function publishAgent(
  context: WorkstationContext,
  runtimeFlags: readonly string[],
): Promise<BootstrapFiles> {
  const none = runtimeFlags.join() === 'none';
  const named = none ? [] : parseRuntimes(runtimeFlags);
  const agentFile = ownAgent();
  return withRecall(beforeFirstPush(context), async (workstation) => {
    const signer = await openTrustedSigner(workstation);
    const { previous, etag } = await readPrevious(workstation);
    const isFirst = previous === undefined && runtimeFlags.length === 0;
    const requests = isFirst ? PLATFORMS.map((platform) => ({ platform, file: undefined })) : named;
    const added = await publishRuntimes(workstation, requests);
    const kept = none ? {} : await keptRuntimes(workstation, previous, added);
    const files = { agent: await publishFile(workstation, agentFile), runtimes: { ...kept, ...added } };
    const bytes = await signRecord(workstation, signer, files);
    await workstation.store.write(bootstrapKeys.record, bytes, conditionOn(etag));
    await acceptRecord(workstation, bytes);
    return files;
  });
}

export function describePublished({ agent, runtimes }: BootstrapFiles): string {
  const row = (name: string, { version, length, sha256 }: PublishedFile): string[] => [
    name,
    version ?? '',
    formatBytes(length),
    sha256,
  ];
  const rows = Object.entries(runtimes).map(([platform, file]) => row(`Node.js for ${platform}`, file));
  return ['Published:', formatTable([row('Pupistry', agent), ...rows], '  ')].join('\n');
}

function ownAgent(): FileToPublish {
  const path = packageFile('dist/agent.mjs');
  if (existsSync(path)) return { path, version: packageVersion() };
  throw new PupistryError(`This installation lacks the single-file agent, ${path}.`, {
    advice: 'Install Pupistry again. In a clone, run "npm run build".',
  });
}

/** A record that cannot be believed is replaced, and nothing in it is signed again. */
async function readPrevious(
  workstation: Workstation,
): Promise<{ previous?: BootstrapRecord | undefined; etag?: string | undefined }> {
  const { store, context } = workstation;
  try {
    const found = await readObject(store, bootstrapKeys.record);
    if (found === undefined) return { previous: await rememberedRecord(workstation) };
    return { previous: await acceptRecord(workstation, found.bytes), etag: found.etag };
  } catch (error) {
    if (!isReplaceable(error)) throw error;
    context.log.warn(`${error.message} It will be replaced.`);
    return {
      previous: await rememberedRecord(workstation),
      etag: (await store.head(bootstrapKeys.record))?.etag,
    };
  }
}

function publishRuntimes(
  workstation: Workstation,
  requests: readonly RuntimeRequest[],
): Promise<BootstrapFiles['runtimes']> {
  const { context } = workstation;
  return withTemporaryDirectory(async (work) => {
    // All are checked before any is uploaded.
    const prepared: [string, FileToPublish][] = [];
    for (const request of requests)
      prepared.push([request.platform, await prepareRuntime(context, request, work)]);
    const runtimes: BootstrapFiles['runtimes'] = {};
    for (const [platform, file] of prepared) runtimes[platform] = await publishFile(workstation, file);
    return runtimes;
  }, cachePath(context.settings));
}

async function keptRuntimes(
  workstation: Workstation,
  previous: BootstrapFiles | undefined,
  added: BootstrapFiles['runtimes'],
): Promise<BootstrapFiles['runtimes']> {
  const kept = Object.entries(previous?.runtimes ?? {}).filter(([platform]) => !(platform in added));
  for (const [platform, file] of kept) {
    if (await isWhole(workstation, file)) continue;
    throw new PupistryError(`The store's Node.js for ${platform} is missing or damaged.`, {
      advice: `Add --runtime ${platform} to publish it again.`,
    });
  }
  return Object.fromEntries(kept);
}

async function publishFile(
  workstation: Workstation,
  { path, version }: FileToPublish,
): Promise<PublishedFile> {
  const file = { ...(await digestFile(path)), version };
  if (await isWhole(workstation, file)) return file;
  const key = bootstrapKeys.file(file.sha256);
  workstation.context.log.info(`Uploading ${key} (${formatBytes(file.length)}).`);
  await workstation.store.upload(key, path);
  return file;
}

async function isWhole({ store }: Workstation, file: PublishedFile): Promise<boolean> {
  const key = bootstrapKeys.file(file.sha256);
  const stored = await store.head(key);
  if (stored?.size !== file.length || stored.archived) return false;
  return sameDigest(file, await digestStream(store.stream(key, { maxBytes: file.length })));
}

async function signRecord(
  workstation: Workstation,
  signer: Signer | null,
  files: BootstrapFiles,
): Promise<Buffer> {
  const now = workstation.now();
  const fleet = await workstation.findFleet();
  const floor = (await rememberedRecord(workstation))?.sequence;
  const signed = await signUnlessDisabled(signer, (signedWith): BootstrapRecord => ({
    type: 'pupistry.bootstrap',
    format: BOOTSTRAP_FORMAT,
    fleet,
    sequence: nextSequence(floor, now),
    published: formatTime(now),
    signedWith,
    ...files,
  }));
  return encodeRecordFile(signed);
}
