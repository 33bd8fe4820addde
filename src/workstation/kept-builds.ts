// Jobs that share a cache replace each other's last build. Theirs can still be named, and none is dropped unsaid.
import { UsageError, messageOf } from '../basics/errors.js';
import { someOf } from '../basics/text.js';
import type { ArtifactIndex } from '../format/artifact-index.js';
import { findEnvironment, publishedDigest } from '../format/environment-layout.js';
import { checkedPrefix, shortId } from '../format/names.js';
import type { Context } from '../settings/context.js';
import { type Settings, namesStore } from '../settings/schema.js';
import { type KeptBuild, type LocalBuild, keptBuilds, readLastBuild, settleBuild } from './last-build.js';

const NAMED = 5;

/** The build whose version starts with `prefix`. Without one, the last build, with a word on those that it replaced. */
export async function chooseBuild(
  context: Context,
  prefix: string | undefined,
  { pushing = false } = {},
): Promise<LocalBuild> {
  if (prefix !== undefined) return findBuild(context.settings, checkedPrefix(prefix));
  const build = await readLastBuild(context.settings);
  await mentionReplaced(context, build, { onlyLost: !pushing });
  return build;
}

/** The same, for a push: an earlier build would take back what a later one has published. */
export async function chooseBuildToPush(context: Context, prefix: string | undefined): Promise<LocalBuild> {
  const build = await chooseBuild(context, prefix, { pushing: true });
  const { later } = await buildsAround(context.settings, build);
  const undone = later.filter(
    (other) => other.fate === 'pushed' && overlaps(build, other) && !holds(build, other),
  );
  if (undone.length > 0) {
    context.log.warn(
      `Build ${shortId(build.index.version)} is older than ${someOf(undone.map(describe), NAMED)}, pushed from this cache, and lacks what that changed.`,
    );
  }
  return build;
}

async function findBuild(settings: Settings, wanted: string): Promise<LocalBuild> {
  const kept = await keptBuilds(settings);
  const [found, ...others] = kept.filter(({ version }) => version.startsWith(wanted)).flatMap(opened);
  if (found !== undefined && others.length === 0) return found;
  if (found !== undefined) {
    const versions = [found, ...others].map(({ index }) => index.version).join(', ');
    throw new UsageError(`Several builds start with ${wanted}: ${versions}.`, {
      advice: 'Give more digits.',
    });
  }
  const whole = kept.filter((build) => opened(build).length > 0);
  const known = whole.length === 0 ? '' : ` It has ${someOf(whole.map(describe).reverse(), NAMED)}.`;
  throw new UsageError(`The cache has no build ${wanted}.${known}`, {
    advice: 'A build is kept for an hour after another replaces it. Build it again.',
  });
}

/**
 * Names the earlier builds that this cache never pushed, unless this one holds all that they were made for. Of those that
 * it made again, only the one just before it is news: a job that only builds would otherwise list them all.
 */
export async function mentionReplaced(
  { settings, log }: Context,
  build: LocalBuild,
  { onlyLost = false } = {},
): Promise<void> {
  if (!namesStore(settings)) return;
  const { earlier } = await buildsAround(settings, build);
  // One with stand-ins could never be pushed.
  const isReplaced = (other: KeptBuild): boolean =>
    other.fate === undefined && other.standIns === null && !holds(build, other);
  const lead = `Build ${shortId(build.index.version)} replaced`;
  const previous = earlier.at(-1);
  if (!onlyLost && previous !== undefined && rebuilds(build, previous) && isReplaced(previous))
    log.info(
      `${lead} ${describe(previous)}, not pushed from this cache, with a newer build of the same environments.`,
    );
  for (const other of earlier.filter((each) => !rebuilds(build, each) && isReplaced(each)).reverse()) {
    const advice =
      other.basedOn === null
        ? `If you want that, "pupistry push --build ${shortId(other.version)}" pushes it.`
        : `If you want that, "pupistry push --build ${shortId(other.version)}" pushes it, unless the channel has moved since: then build it again.`;
    log.warn(
      `${lead} ${describe(other)}, which was never pushed from this cache, and lacks its change. ${advice}`,
    );
  }
}

/** From now on, nothing is lost when this build is replaced, or one whose work it took over. */
export async function notePushed({ settings, log }: Context, build: LocalBuild): Promise<void> {
  try {
    const { earlier } = await buildsAround(settings, build);
    await settleBuild(settings, build.index.version, 'pushed');
    for (const other of earlier) {
      if (other.fate === undefined && (rebuilds(build, other) || holds(build, other)))
        await settleBuild(settings, other.version, 'outdated');
    }
  } catch (error) {
    // The release is live all the same.
    log.warn(`Cannot note in the cache that the build was pushed: ${messageOf(error)}`);
  }
}

async function buildsAround(
  settings: Settings,
  { index }: LocalBuild,
): Promise<{ earlier: KeptBuild[]; later: KeptBuild[] }> {
  const kept = await keptBuilds(settings);
  const place = kept.findIndex((other) => other.version === index.version);
  return place < 0
    ? { earlier: kept, later: [] }
    : { earlier: kept.slice(0, place), later: kept.slice(place + 1) };
}

/** Nothing, if its index is damaged. */
function opened(build: KeptBuild): LocalBuild[] {
  try {
    return [build.open()];
  } catch {
    return [];
  }
}

/** The environments that `kept` was made for are the same in `build`. A damaged one has nothing to lose. */
function holds(build: LocalBuild, kept: KeptBuild): boolean {
  const other = kept.peek();
  if (other === undefined) return true;
  const digestIn = (index: ArtifactIndex, name: string): string | undefined => {
    const layout = findEnvironment(index, name);
    return layout && publishedDigest(layout);
  };
  // A change is most often of the control repo, which is quick to see.
  const controlIn = (index: ArtifactIndex, name: string): string | undefined =>
    index.parts[index.environments.find((one) => one.name === name)?.control ?? -1]?.digest;
  const names = kept.named.length > 0 ? kept.named : other.environments.map(({ name }) => name);
  return [controlIn, digestIn].every((find) =>
    names.every((name) => find(build.index, name) === find(other, name)),
  );
}

/** `build` read again every branch, or working tree, that `other` was made for. */
function rebuilds(build: LocalBuild, other: KeptBuild): boolean {
  if (build.workingTree !== other.workingTree) return false;
  if (build.named.length === 0) return build.basedOn === null;
  return other.named.length > 0 && other.named.every((name) => build.named.includes(name));
}

function overlaps({ named }: LocalBuild, other: KeptBuild): boolean {
  return named.length === 0 || other.named.length === 0 || named.some((name) => other.named.includes(name));
}

function describe({ version, named }: KeptBuild): string {
  return `${shortId(version)} (${named.length === 0 ? 'all environments' : someOf(named, NAMED)})`;
}
