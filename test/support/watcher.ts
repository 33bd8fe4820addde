import { type CachedChannel, pollChannel } from '../../src/channel/poll.js';
import { releaseFor } from '../../src/format/rollout.js';
import { emptyTrustMemory } from '../../src/format/trust-memory.js';
import type { Sections } from './context.js';
import type { Site } from './site.js';

/** A node's decisions without its installing: which release it accepts, remembering between polls. */
export function newWatcher(site: Site, own: Sections = {}) {
  const context = site.node(own);
  const { channel, node_name: name, facts } = context.settings.agent;
  let memory = emptyTrustMemory();
  let cached: CachedChannel | null = null;

  async function poll(now = new Date()) {
    const result = await pollChannel(context, site.store, {
      channel,
      memory,
      now,
      cached,
      remember: (learnt) => void (memory = learnt),
    });
    memory = result.memory;
    if (result.kind === 'statement') cached = result.cached;
    return result;
  }

  async function accepted(now?: Date) {
    const result = await poll(now);
    if (result.kind !== 'statement') throw new Error("The node took the gem's manifest");
    return result.accepted;
  }

  const version = async (now?: Date) =>
    releaseFor((await accepted(now)).statement, 'master', { name, facts }).version;
  return { poll, accepted, version, context };
}
