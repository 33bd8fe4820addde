import { RefusedError } from '../basics/errors.js';
import { pollChannel } from '../channel/poll.js';
import { releaseFor, rolloutOf } from '../format/rollout.js';
import type { Offer } from './choose.js';
import { takeRequests } from './requests.js';
import { sharingEnvironment } from './rosters.js';
import { type Run, attempt } from './run.js';

/** Polls the channel, and remembers what it accepted before anything is installed from it. */
export async function readChannel(run: Run): Promise<Offer> {
  const { settings, state, channel } = run;
  const { trust, cached } = state.current;
  const poll = await pollChannel(run, run.store, {
    channel,
    memory: trust,
    now: run.now(),
    remember: (memory) => state.update({ trust: memory }),
    cached: cached?.channel === channel ? { etag: cached.etag, content: cached.content } : null,
  });
  if (poll.kind === 'gem') {
    const seen = { channel, version: poll.version, candidate: false, statement: null };
    await state.update({ trust: poll.memory, cached: null, seen });
    return poll;
  }

  const { statement, digest, signer, expired } = poll.accepted;
  const { sequence, published, expires, freeze, ignoreSlots } = statement;
  const node = { name: settings.agent.node_name, facts: settings.agent.facts };
  const release = releaseFor(statement, run.environment, node);
  await state.update({
    trust: poll.memory,
    cached: { channel, ...poll.cached },
    seen: {
      channel,
      version: release.version,
      candidate: release !== statement.stable,
      statement: {
        digest,
        sequence,
        signer,
        published,
        expires,
        freeze,
        expiries: poll.expiries,
        ignoreSlots,
      },
    },
  });
  if (expired) {
    throw new RefusedError(`Channel ${channel} expired at ${expires}, so nothing is installed from it.`, {
      advice: 'Check this node\'s clock, or run "pupistry renew" on a workstation.',
    });
  }
  run.ownRelease = releaseFor(statement, sharingEnvironment(run), node);
  run.rollingOut = rolloutOf(statement, sharingEnvironment(run))?.release;
  await attempt(run, () => takeRequests(run, statement.runs ?? []));
  return { kind: 'statement', version: release.version, release };
}
