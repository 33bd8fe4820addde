// What is live on a channel and had the signature of someone who is leaving, whoever has signed it since.
import { RefusedError } from '../../basics/errors.js';
import { printable } from '../../basics/printable.js';
import { someOf } from '../../basics/text.js';
import { walkHistory } from '../../channel/history.js';
import { readIndex } from '../../channel/stored-artifact.js';
import { environmentDigest, environmentLayouts, findEnvironment } from '../../format/environment-layout.js';
import { DEFAULT_CHANNEL, shortId } from '../../format/names.js';
import {
  type Candidate,
  type Release,
  type Rollout,
  type RunRequest,
  type Statement,
  releasesOf,
} from '../../format/statement.js';
import type { LiveChannel, Workstation } from '../../workstation/workstation.js';
import { signerOf } from '../history.js';
import { isDamage, unlessDamaged } from '../integrity.js';

const MOST_STATEMENTS = 1000;

export interface Legacy {
  channel: string;
  what: string;
  undo: string;
}

/** Says it too. Where the history cannot tell, everything that is live may be theirs. */
export async function warnOfLegacy(
  workstation: Workstation,
  live: LiveChannel,
  leaving: readonly string[],
  isSignedAgain: boolean,
): Promise<Legacy[]> {
  const { channel } = live.statement;
  const last = await lastSignedBy(workstation, live, leaving).catch((error: unknown) => {
    if (isDamage(error)) return error;
    throw error;
  });
  if (last === undefined) return [];
  const legacy = await findLegacy(workstation, live.statement, last instanceof Error ? live.statement : last);
  if (legacy.length === 0) return [];
  const lead = isSignedAgain
    ? `Channel ${channel} was last signed by ${printable(live.signerName ?? '')}. Your signature now goes on:`
    : last instanceof Error
      ? `Cannot tell what they signed on channel ${channel}. ${last.message} It may be any of this, which stays live:`
      : `They signed channel ${channel} on ${last.published}, and this stays live from then:`;
  const { log } = workstation.context;
  log.warn(lead);
  for (const { what, undo } of legacy) log.warn(printable(`- ${what}. To undo: ${undo}.`));
  return legacy;
}

async function lastSignedBy(
  workstation: Workstation,
  live: LiveChannel,
  leaving: readonly string[],
): Promise<Statement | undefined> {
  let count = 0;
  for await (const link of walkHistory(workstation.store, live)) {
    const { signer } = link.signed === undefined ? live : await signerOf(workstation, link, link.signed);
    if (signer !== null && leaving.includes(signer)) return link.statement;
    if (++count > MOST_STATEMENTS)
      throw new RefusedError(`They signed none of its last ${MOST_STATEMENTS} statements.`);
  }
  return undefined;
}

/** Rollouts come first, since they are undone before the release under them. */
async function findLegacy(workstation: Workstation, live: Statement, theirs: Statement): Promise<Legacy[]> {
  const { channel, stable, candidate, rollouts = [], runs = [], freeze } = live;
  const run = (command: string): string =>
    `"pupistry ${command}${channel === DEFAULT_CHANNEL ? '' : ` --channel ${channel}`}"`;
  const isTheirs = ({ version }: Release): boolean =>
    releasesOf(theirs).some((release) => release.version === version);
  const legacy: Legacy[] = [];
  const add = (what: string, undo: string): void => void legacy.push({ channel, what, undo });

  // Nodes go by the candidate where there is one, so it is named even if the list of rollouts disagrees.
  const isListed = rollouts.some(
    (each) =>
      candidate !== null &&
      each.release.version === candidate.release.version &&
      describeShare(each) === describeShare(candidate),
  );
  const all: (Candidate | Rollout)[] = [...(candidate === null || isListed ? [] : [candidate]), ...rollouts];
  for (const rollout of all.filter(({ release }) => isTheirs(release))) {
    const environments = 'environments' in rollout ? rollout.environments : [];
    const where = environments.length === 0 ? '' : ` in ${someOf(environments)}`;
    add(
      `the rollout of ${shortId(rollout.release.version)}${where} to ${describeShare(rollout)}`,
      run(`rollout --abort${environments[0] === undefined ? '' : ` --environment ${environments[0]}`}`),
    );
  }
  const trusted = `with a version that you trust from ${run('history')}`;
  if (isTheirs(stable)) add(`release ${shortId(stable.version)}`, `${run('rollback VERSION')}, ${trusted}`);
  else {
    const kept = await keptEnvironments(workstation, stable, releasesOf(theirs));
    const what = kept === undefined ? 'perhaps some environments' : `the code of ${someOf(kept)}`;
    if (kept?.length !== 0)
      add(
        `${what} in release ${shortId(stable.version)}`,
        `${run('rollback VERSION --environment NAME')}, ${trusted}`,
      );
  }
  for (const request of runs) {
    const isOpen = Date.parse(request.deadline) > workstation.now().getTime();
    if (isOpen && theirs.runs?.some(({ nonce }) => nonce === request.nonce))
      add(describeRequest(request), `${run('freeze REASON')}, until then`);
  }
  const waived = live.ignoreSlots?.filter((name) => theirs.ignoreSlots?.includes(name)) ?? [];
  if (waived.length > 0) add(`the waiver of slots in ${someOf(waived)}`, 'push new code there');
  if (freeze !== null && freeze.since === theirs.freeze?.since)
    add(`the freeze since ${freeze.since}`, run('thaw'));
  return legacy;
}

/** Those that a later push carried over, or built again from the same code. Undefined when an index is lost. */
async function keptEnvironments(
  { store }: Workstation,
  release: Release,
  theirs: readonly Release[],
): Promise<string[] | undefined> {
  const [index, ...earlier] = await Promise.all(
    [release, ...theirs].map((each) => unlessDamaged(readIndex(store, each))),
  );
  if (index === undefined || earlier.includes(undefined)) return undefined;
  const kept = environmentLayouts(index).filter((layout) =>
    earlier.some((each) => {
      const before = each && findEnvironment(each, layout.name);
      return before !== undefined && environmentDigest(before, []) === environmentDigest(layout, []);
    }),
  );
  return kept.map(({ name }) => name);
}

function describeShare(rollout: Candidate | Rollout): string {
  const named = 'nodes' in rollout && rollout.nodes.length > 0 ? `, and to ${someOf(rollout.nodes)}` : '';
  return `${rollout.percent}% of nodes${describeWhere(rollout)}${named}`;
}

function describeRequest(request: RunRequest): string {
  const { nodes, noop, deadline } = request;
  const whom = `${nodes.length === 0 ? 'all nodes' : someOf(nodes)}${describeWhere(request)}`;
  return `a request to run ${whom}${noop ? ' with --noop' : ''}, open until ${deadline}`;
}

function describeWhere({ where }: Pick<Candidate, 'where'>): string {
  return where.length === 0
    ? ''
    : ` where ${where.map(({ fact, value }) => `${fact}=${value}`).join(' and ')}`;
}
