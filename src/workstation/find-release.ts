import type { Artifact } from '../artifact/artifact.js';
import { UsageError } from '../basics/errors.js';
import { type GemRelease, gemRelease, readGemLatest } from '../channel/gem-release.js';
import { type Link, findPublished } from '../channel/history.js';
import { openStoredArtifact } from '../channel/stored-artifact.js';
import { CHANNEL_NAME, checkedChannel, checkedPrefix, isVersionPrefix } from '../format/names.js';
import type { Release } from '../format/statement.js';
import { type Workstation, type WorkstationContext, withWorkstation } from './workstation.js';

export type FoundRelease = { kind: 'indexed'; version: string; artifact: Artifact } | GemRelease;

/** Verified releases, for commands that only read. */
export interface Releases {
  /** The channel's stable release; undefined when nothing is published. */
  live(): Promise<FoundRelease | undefined>;
  /** A channel's stable release, or the release in any channel's history whose version starts so. */
  find(versionOrChannel: string): Promise<FoundRelease>;
}

export function withReleases<T>(
  context: WorkstationContext,
  channel: string,
  work: (releases: Releases) => Promise<T>,
): Promise<T> {
  checkedChannel(channel);
  return withWorkstation(context, (workstation) =>
    work({
      live: () => liveRelease(workstation, channel),
      find: (name) => findRelease(workstation, channel, name),
    }),
  );
}

async function opened({ store }: Workstation, release: Release): Promise<FoundRelease> {
  return { kind: 'indexed', version: release.version, artifact: await openStoredArtifact(store, release) };
}

function fromGem(workstation: Workstation, version: string): GemRelease {
  return gemRelease(workstation.store, version, workstation.context.settings, workstation.trustInputs());
}

export async function liveRelease(
  workstation: Workstation,
  channel: string,
): Promise<FoundRelease | undefined> {
  const live = await workstation.read(channel);
  if (live?.expired)
    workstation.context.log.warn(`Channel ${channel} expired on ${live.statement.expires ?? ''}.`);
  if (live !== undefined) return opened(workstation, live.statement.stable);
  const manifest = await readGemLatest(workstation.store, channel);
  return manifest && fromGem(workstation, manifest.version);
}

async function findRelease(workstation: Workstation, channel: string, name: string): Promise<FoundRelease> {
  const ofChannel = CHANNEL_NAME.test(name) ? await liveRelease(workstation, name) : undefined;
  if (ofChannel !== undefined) return ofChannel;
  if (!isVersionPrefix(name)) {
    throw new UsageError(`"${name}" is neither a version nor a channel.`, {
      advice: '"pupistry history" and "pupistry channels" list them.',
    });
  }
  const heads: Link[] = [];
  for (const each of new Set([channel, ...(await workstation.channelNames())])) {
    // Trouble on another channel is no reason to hide this one's releases.
    const live = await (each === channel
      ? workstation.read(each)
      : workstation.read(each).catch(() => undefined));
    if (live !== undefined) heads.push(live);
  }
  try {
    return await opened(workstation, (await findPublished(workstation.store, heads, name)).release);
  } catch (error) {
    const [version, ...others] =
      error instanceof UsageError ? await gemVersions(workstation, checkedPrefix(name)) : [];
    if (version === undefined || others.length > 0) throw error;
    return fromGem(workstation, version);
  }
}

/** The gem's releases are in no history; each is verified by its own signature when it is downloaded. */
async function gemVersions({ store }: Workstation, prefix: string): Promise<string[]> {
  const versions: string[] = [];
  for await (const { key } of store.list(`manifest.${prefix}`)) {
    const version = /^manifest\.([0-9a-f]{32})\.yaml$/.exec(key)?.[1];
    if (version !== undefined && versions.push(version) > 1) break;
  }
  return versions;
}
