// Where a run meets sharing. It loads the rest only on a node whose environment has rules, or has had them.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { PupistryError } from '../../basics/errors.js';
import { SHARING_FILE } from '../../format/data-package.js';
import type { InstalledTree } from '../../format/node-state.js';
import { ROSTER_FORMAT, type Roster } from '../../format/roster.js';
import { SHARED_LIMITS, type SharingNotice } from '../../format/shared-data.js';
import { describeNotice } from '../../format/sharing-notice.js';
import { type Installed, findInstalled } from '../installed.js';
import { isElsewhere } from '../one-off.js';
import { readNewestRoster, rosterOfTree, sharingEnvironment } from '../rosters.js';
import type { Run } from '../run.js';
import type { Collection } from './collection.js';
import type { Newest } from './inbox.js';

const NOTICES_KEPT = 50;

/** Undefined where nothing is shared. It asks the store once for each tree. */
export async function collectionFor(run: Run, installed: Installed): Promise<Collection | undefined> {
  const { home, state } = run;
  if (run.sharing?.tree === installed.tree.digest) return run.sharing.collection;
  const environment = sharingEnvironment(run);
  const own =
    environment === run.environment ? installed : await findInstalled(home, state.current, environment);
  if (!hasRules(own) && !hasRules(installed)) {
    run.sharing = { tree: installed.tree.digest, collection: undefined };
    return undefined;
  }
  const { Collection } = await import('./collection.js');
  const roster = own !== undefined && hasRules(own) ? await rulesOfTree(run, own) : nobody(environment);
  const collection = await Collection.open(
    run,
    installed.tree,
    roster,
    await readNewest(run, roster, own?.tree),
  );
  run.sharing = { tree: installed.tree.digest, collection };
  run.onWatch?.(collection.inboxes.map(({ watch }) => watch));
  return collection;
}

async function readNewest(
  run: Run,
  { environment }: Roster,
  tree: InstalledTree | undefined,
): Promise<Newest> {
  const { newestRoster } = run.state.current;
  const name = newestRoster?.environment === environment ? newestRoster.roster : undefined;
  const roster = name ? await readNewestRoster(run.home, run.state.current) : null;
  // A release without a roster has no rules either.
  const rules = name === null ? [] : roster && (roster.rules ?? []);
  // The newest roster is that of the node's own channel, so it says nothing of a rule that only --channel or a rollout gives.
  const isCurrent = [run.ownRelease, run.rollingOut].some(
    (release) => release !== undefined && release.index.sha256 === tree?.release?.index.sha256,
  );
  return {
    roster,
    rosters: `${tree?.roster} ${newestRoster?.roster}`,
    isEnded: (rule) => !isCurrent && rules?.every((each) => each.name !== rule.name) === true,
  };
}

function hasRules(installed: Installed | undefined): boolean {
  return (
    installed !== undefined && existsSync(join(installed.root, installed.tree.environment, SHARING_FILE))
  );
}

async function rulesOfTree(run: Run, { tree }: Installed): Promise<Roster> {
  const roster = await rosterOfTree(run, tree);
  if (roster?.rules) return roster;
  throw new PupistryError(
    `Puppet was not run: environment ${tree.environment} has ${SHARING_FILE}, but this node has no list of its rules and enrolled nodes, and would have collected nothing.`,
    { advice: 'Build and push it with Pupistry 3.3 or later, and check that this node can reach the store.' },
  );
}

function nobody(environment: string): Roster {
  return { format: ROSTER_FORMAT, environment, operators: [], members: [], rules: [] };
}

/** After a whole, real, successful run. Code without rules takes back what earlier code sent. */
export async function noteSharedRun(run: Run): Promise<void> {
  const collection = run.sharing?.collection;
  if (collection !== undefined) return collection.noteSuccess();
  if (!existsSync(run.home.sharing) || isElsewhere(run)) return;
  await (await import('./outbox.js')).queueOffers(run, nobody(run.environment), [], new Map());
  await (await import('./files.js')).forgetCollected(run.home);
}

/** Publishes what is due, whether or not Puppet ran, and says what did not cross. A --noop run by hand writes nothing. */
export async function finishSharing(run: Run, puppetRan: boolean): Promise<void> {
  if (run.sharing !== undefined) await tellNotices(run, run.sharing.collection?.notices() ?? [], puppetRan);
  if (!existsSync(run.home.sharing) || (run.noop && !run.daemon)) return;
  const { publishIfDue } = await import('./publish.js');
  const isWell = run.problems.length === 0;
  await publishIfDue(run).catch((error: unknown) => {
    if (isWell) run.unpublished = true;
    throw error;
  });
}

async function tellNotices(
  { state, log }: Run,
  all: readonly SharingNotice[],
  puppetRan: boolean,
): Promise<void> {
  const distinct = [...new Map(all.map((notice) => [describeNotice(notice), notice])).values()];
  const notices = distinct.sort((one, other) => Number(other.alarm ?? false) - Number(one.alarm ?? false));
  // A cron job that polls every minute would say it every minute.
  const known = new Set(puppetRan ? [] : state.current.sharing?.map(describeNotice));
  const kept = notices.slice(0, NOTICES_KEPT);
  const news = kept.filter((notice) => notice.alarm ?? !known.has(describeNotice(notice)));
  for (const notice of news.slice(0, SHARED_LIMITS.notices))
    log[notice.alarm ? 'error' : 'warn'](describeNotice(notice));
  if (news.length > SHARED_LIMITS.notices)
    log.warn(
      `Sharing: ${notices.length - SHARED_LIMITS.notices} more are not shown. "pupistry fleet --shared" lists them.`,
    );
  const redacted = kept.map((notice) => ({
    ...notice,
    what: log.redact(notice.what),
    reason: log.redact(notice.reason),
  }));
  await state.update({ sharing: redacted.length === 0 ? undefined : redacted });
}
