// Which fleet a store holds, for a machine that knows none yet. Stores may share a repo and a key, so a genuine entry in
// git can be another fleet's. Nothing that is verified here is remembered.
import { unlessThrown } from '../basics/catching.js';
import { RefusedError } from '../basics/errors.js';
import { excerpt } from '../basics/text.js';
import { readObject } from '../channel/read-object.js';
import { type Envelope, parseEnvelope } from '../format/envelope.js';
import { objectKeys } from '../format/object-keys.js';
import { examineEnvelope, learnFromEnvelope } from '../trust/accept.js';
import { verifyList } from '../trust/signers.js';
import type { Entry } from './git-memory.js';
import type { Workstation } from './workstation.js';

/** Git answered, but with entries that no floor may be taken from. */
export class UnusableEntriesError extends RefusedError {}

/** Refuses unless the genuine entries name one fleet, and the store, if it has a verified channel, has one of that fleet. */
export async function requireOneFleet(
  workstation: Workstation,
  entries: readonly Entry[],
  ref: string,
): Promise<void> {
  const witnesses = new Map<string, string>();
  for (const entry of entries) {
    if (!witnesses.has(entry.fleet) && (await unlessThrown(isGenuine(workstation, entry), RefusedError)))
      witnesses.set(entry.fleet, entry.name);
  }
  const [fleet, another] = witnesses.keys();
  if (fleet === undefined) return;
  const claims = [...witnesses].map(([each, name]) => `${name} is for fleet "${excerpt(each)}"`);
  const dissent = another === undefined ? await dissentOfStore(workstation, fleet) : [];
  if (another === undefined && dissent.length === 0) return;
  throw new UnusableEntriesError(
    `Cannot tell which fleet ${workstation.store.location} holds, and general.fleet_id does not say. In ${ref}, ${[...claims, ...dissent].join(', but ')}.`,
    {
      advice:
        'Find out who wrote the one that is wrong. Then name the right fleet in general.fleet_id, or run "pupistry renew" on a workstation that has followed the store.',
    },
  );
}

async function isGenuine(workstation: Workstation, { signed, statement }: Entry): Promise<boolean> {
  if (statement !== undefined)
    return (await fleetOf(workstation, statement.envelope, statement.channel)) !== undefined;
  return !workstation.anchors.unsigned && (await verifyList(signed, workstation.trustInputs())) !== undefined;
}

/** One channel of that fleet is enough: the others are refused when they are read. */
async function dissentOfStore(workstation: Workstation, fleet: string): Promise<string[]> {
  const read = async (channel: string): Promise<string | undefined> => {
    const found = await readObject(workstation.store, objectKeys.channel(channel));
    return found && fleetOf(workstation, parseEnvelope(found.bytes, `channel ${channel}`), channel);
  };
  const dissent: string[] = [];
  for (const channel of await workstation.channelNames()) {
    const held = await unlessThrown(read(channel), RefusedError);
    if (held === fleet) return [];
    if (held !== undefined) dissent.push(`the store's channel ${channel} is for fleet "${excerpt(held)}"`);
  }
  return dissent.slice(0, 1);
}

async function fleetOf(workstation: Workstation, envelope: Envelope, channel: string): Promise<string> {
  const expected = { ...workstation.trustInputs(), channel, fleet: null };
  const memory = await learnFromEnvelope(envelope, expected);
  return (await examineEnvelope(envelope, { ...expected, memory })).accepted.statement.fleet;
}
