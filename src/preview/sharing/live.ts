// --collect-from: what the fleet shares now.
import { inContext } from '../../basics/errors.js';
import { printable } from '../../basics/printable.js';
import { plural, someOf } from '../../basics/text.js';
import { DEFAULT_CHANNEL } from '../../format/names.js';
import type { Context } from '../../settings/context.js';
import type { Sent } from '../../sharing/receive.js';

export interface LiveChoice {
  /** The environment whose nodes' data is collected, in place of what the nodes in facts/ export. */
  collectFrom?: string | undefined;
  channel?: string | undefined;
}

/** Undefined unless it was asked for. */
export async function readLive(
  context: Context,
  { collectFrom: environment, channel = DEFAULT_CHANNEL }: LiveChoice,
): Promise<Sent[] | undefined> {
  if (environment === undefined) return undefined;
  const { readFleetSharing } = await import('../../workstation/shared-data.js');
  const { sent, roster } = await inContext(
    '--collect-from',
    readFleetSharing(context, { channel, environment }),
  );
  const silent = (roster.rules ?? []).filter((rule) => !sent.some((each) => each.rule.name === rule.name));
  const senders = new Set(sent.map(({ node }) => node));
  context.log.info(`Collecting what ${plural(senders.size, 'node')} of ${roster.environment} sent.`);
  if (silent.length > 0)
    context.log.warn(
      printable(`No node has sent anything under: ${someOf(silent.map(({ name }) => name))}.`),
    );
  return sent;
}
