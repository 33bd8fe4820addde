// What is live on a channel and had the signature of someone who is leaving, whoever has signed it since.
import { printable } from '../../basics/printable.js';
import { someOf } from '../../basics/text.js';
import { readStatement } from '../../channel/history.js';
import { DEFAULT_CHANNEL, shortId } from '../../format/names.js';
import type { Candidate, Release, Rollout, RunRequest, Statement } from '../../format/statement.js';
import type { LiveChannel, Workstation } from '../../workstation/workstation.js';
import { unlessDamaged } from '../integrity.js';
import type { SignedWork } from './signed-work.js';

export interface Legacy {
  channel: string;
  what: string;
  undo: string;
}

/** Says it too. Where the history cannot tell, everything that is live may be theirs. */
export async function warnOfLegacy(
  workstation: Workstation,
  live: LiveChannel,
  work: SignedWork,
  isSignedAgain: boolean,
): Promise<Legacy[]> {
  const { channel } = live.statement;
  const last = work.lastOn(channel);
  // Signing again ends the way back.
  const statement = isSignedAgain ? { ...live.statement, rollbackTo: null } : live.statement;
  const legacy = await findLegacy(workstation, statement, work);
  if (legacy.length === 0) return [];
  const lead = isSignedAgain
    ? `Channel ${channel} was last signed by ${printable(live.signerName ?? '')}. Your signature now goes on:`
    : last instanceof Error
      ? `Cannot tell what they signed on channel ${channel}. ${last.message} It may be any of this, which stays live:`
      : `They had signed this, here or on another channel, and it stays on channel ${channel}:`;
  const { log } = workstation.context;
  log.warn(lead);
  for (const { what, undo } of legacy) log.warn(printable(`- ${what}. To undo: ${undo}.`));
  return legacy;
}

/** Rollouts come first, since they are undone before the release under them. */
async function findLegacy(workstation: Workstation, live: Statement, work: SignedWork): Promise<Legacy[]> {
  const { channel, stable, candidate, rollouts = [], runs = [], freeze } = live;
  const run = (command: string): string =>
    `"pupistry ${command}${channel === DEFAULT_CHANNEL ? '' : ` --channel ${channel}`}"`;
  const last = work.lastOn(channel);
  const theirs = last instanceof Error ? live : last;
  const isTheirs = (release: Release): boolean => last instanceof Error || work.hasRelease(release);
  /** Words that go before the release's name: none if it is all theirs. Undefined if nothing in it is. */
  const shareOf = async (release: Release, among: readonly string[] = []): Promise<string | undefined> => {
    if (isTheirs(release)) return '';
    const kept = await work.environmentsIn(release, among);
    if (kept === undefined) return 'perhaps some environments in ';
    return kept.length === 0 ? undefined : `the code of ${someOf(kept)} in `;
  };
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
  for (const rollout of all) {
    const environments = 'environments' in rollout ? rollout.environments : [];
    const share = await shareOf(rollout.release, environments);
    if (share === undefined) continue;
    const where = environments.length === 0 ? '' : ` in ${someOf(environments)}`;
    add(
      `${share}the rollout of ${shortId(rollout.release.version)}${where} to ${describeShare(rollout)}`,
      run(`rollout --abort${environments[0] === undefined ? '' : ` --environment ${environments[0]}`}`),
    );
  }
  const trusted = `with a version that you trust from ${run('history')}`;
  const share = await shareOf(stable);
  if (share !== undefined) {
    const command = share === '' ? 'rollback VERSION' : 'rollback VERSION --environment NAME';
    add(`${share}release ${shortId(stable.version)}`, `${run(command)}, ${trusted}`);
  }
  const earlier =
    live.rollbackTo === null
      ? undefined
      : await unlessDamaged(readStatement(workstation.store, live.rollbackTo));
  const back = earlier?.statement.stable;
  const shareBack = back && back.version !== stable.version ? await shareOf(back) : undefined;
  if (back !== undefined && shareBack !== undefined) {
    add(
      `${shareBack}release ${shortId(back.version)}, which a plain ${run('rollback')} would return to`,
      `go back only by ${run('rollback VERSION')}, ${trusted}`,
    );
  }
  for (const request of runs) {
    const isOpen = Date.parse(request.deadline) > workstation.now().getTime();
    if (isOpen && theirs?.runs?.some(({ nonce }) => nonce === request.nonce))
      add(describeRequest(request), `${run('freeze REASON')}, until then`);
  }
  const waived = live.ignoreSlots?.filter((name) => theirs?.ignoreSlots?.includes(name)) ?? [];
  if (waived.length > 0) add(`the waiver of slots in ${someOf(waived)}`, 'push new code there');
  if (freeze !== null && freeze.since === theirs?.freeze?.since)
    add(`the freeze since ${freeze.since}`, run('thaw'));
  return legacy;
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
