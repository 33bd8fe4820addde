import { PupistryError, expectedOrThrow } from '../basics/errors.js';
import { plural } from '../basics/text.js';
import {
  type EnvironmentLayout,
  clearNames,
  environmentLayouts,
  partsOf,
} from '../format/environment-layout.js';
import { shortId } from '../format/names.js';
import type { Context } from '../settings/context.js';
import { namesStore } from '../settings/schema.js';
import type { BuildBase } from '../workstation/last-build.js';
import { partsDirectory } from './part-cache.js';
import { type NamedBranch, unknownBranch } from './selection.js';

export interface CarryRequest {
  channel: string;
  /** From --environment; empty when everything was to be built. */
  named: readonly string[];
  broken: ReadonlySet<string>;
  branches: readonly NamedBranch[];
}

export interface Carried {
  layouts: EnvironmentLayout[];
  /** Named environments that are live, and whose branches are gone. */
  removed: string[];
  basedOn: BuildBase;
}

const NOTHING: Carried = { layouts: [], removed: [], basedOn: null };

/** For a working tree. A pull request's job has no store, or no way into it, so that is no failure: push guards the rest. */
export async function carryAround(context: Context, environment: string, channel: string): Promise<Carried> {
  if (!namesStore(context.settings)) return NOTHING;
  try {
    return await carryOver(context, {
      channel,
      named: [environment],
      broken: new Set(),
      branches: [{ name: environment, environment }],
    });
  } catch (error) {
    const expected = expectedOrThrow(error);
    context.log.warn(
      `This build holds only ${environment}, since no other environment could be carried over. ${expected.message}`,
    );
    return NOTHING;
  }
}

/** Takes from the verified live release the environments that were not asked for, or could not be built. */
export async function carryOver(context: Context, request: CarryRequest): Promise<Carried> {
  const { channel, named, broken } = request;
  if (named.length === 0 && broken.size === 0) return NOTHING;
  const { log, settings } = context;
  const [{ withPublishersView }, { releaseToCarry }, { fetchParts }] = await Promise.all([
    import('./publishers-view.js'),
    import('../workstation/live.js'),
    import('../artifact/fetch-parts.js'),
  ]);

  return withPublishersView(context, async (workstation) => {
    const live = await releaseToCarry(workstation, channel);
    const all = live === undefined ? [] : environmentLayouts(live.artifact.index);
    const removed = findRemoved(request, all);
    const layouts = all.filter(({ name }) => broken.has(name) || (named.length > 0 && !named.includes(name)));
    for (const name of broken) {
      const fate = layouts.some((layout) => layout.name === name)
        ? 'stays as it is in the live release'
        : 'is not live, so it is left out';
      log.warn(`Environment ${name} is broken, and ${fate}.`);
    }
    if (live === undefined) {
      if (named.length > 0)
        log.warn(`Nothing is live on channel ${channel}, so this build holds only ${named.join(', ')}.`);
      return { layouts, removed, basedOn: null };
    }
    for (const name of removed)
      log.warn(`Environment ${name} has no branch any more, so this build removes it.`);
    refuseToCarryClearData(context, layouts);
    await fetchParts(live.artifact, layouts.flatMap(partsOf), partsDirectory(settings), log);
    if (layouts.length > 0) {
      log.info(
        `Carried ${plural(layouts.length, 'environment')} over from release ${shortId(live.version)} on channel ${channel}.`,
      );
    }
    return { layouts, removed, basedOn: layouts.length > 0 ? { channel, version: live.version } : null };
  });
}

function refuseToCarryClearData({ settings }: Context, layouts: readonly EnvironmentLayout[]): void {
  const clear = clearNames(layouts);
  if (!settings.build.hieracrypt || clear.length === 0) return;
  throw new PupistryError(
    `Cannot carry over ${clear.join(', ')}: the live release was built without HieraCrypt.`,
    {
      advice: 'Build every environment together, or leave out a branch with build.exclude_branches.',
    },
  );
}

function findRemoved({ named, branches }: CarryRequest, live: readonly EnvironmentLayout[]): string[] {
  const existing = branches.map(({ environment }) => environment);
  const gone = named.filter((name) => !existing.includes(name));
  const unknown = gone.find((name) => !live.some((layout) => layout.name === name));
  if (unknown !== undefined) throw unknownBranch(branches, unknown);
  return gone;
}
