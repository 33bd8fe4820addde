import { RefusedError } from '../basics/errors.js';
import type { Floor } from '../format/trust-memory.js';
import { knownCopies } from './anchors.js';
import { findRevocation } from './known-keys.js';
import { type Sequenced, isReplay } from './sequence.js';
import type { TrustInputs } from './signers.js';

/**
 * The floors whose keys are still trusted. The others are forgotten, or a removed signer who had
 * published a huge sequence would lock the channel for good.
 */
export async function standingFloors(signers: readonly string[], inputs: TrustInputs): Promise<Floor[]> {
  const standing: Floor[] = [];
  for (const floor of inputs.memory.floors) {
    if (await stillCounts(floor, signers, inputs)) standing.push(floor);
  }
  return standing;
}

async function stillCounts(floor: Floor, signers: readonly string[], inputs: TrustInputs): Promise<boolean> {
  const { anchors, memory, now } = inputs;
  if (anchors.unsigned) return true;
  if (floor.signer === null || !signers.includes(floor.signer)) return false;
  const copies = await knownCopies(floor.signer, anchors, memory);
  return (await findRevocation(copies, floor.signingKey ?? floor.signer, now)) === undefined;
}

export function highestFloor(floors: readonly Floor[], fleet: string, channel: string): Floor | undefined {
  return floors
    .filter((floor) => floor.fleet === fleet && floor.channel === channel)
    .sort((one, other) => other.sequence - one.sequence)[0];
}

/** Why `offered` would turn time back. */
export function findReplay(offered: Floor, floors: readonly Floor[]): RefusedError | undefined {
  const floor = highestFloor(floors, offered.fleet, offered.channel);
  if (floor === undefined || !isReplay(sequenced(offered), sequenced(floor))) return undefined;
  const relation = offered.sequence === floor.sequence ? 'a different statement' : 'an older statement';
  return new RefusedError(
    `Channel ${offered.channel} holds ${relation} (sequence ${offered.sequence}) than this machine ` +
      `has already seen (sequence ${floor.sequence}).`,
    {
      advice:
        'Something put it back in the store, or it was started anew after a push from a fast clock. Find out which, then run "pupistry renew" on a workstation.',
    },
  );
}

function sequenced({ sequence, digest }: Floor): Sequenced {
  return { sequence, content: digest };
}

/** Keeps the highest floor for each fleet, channel and signing key. */
export function raiseFloors(floors: readonly Floor[]): Floor[] {
  const highest = new Map<string, Floor>();
  for (const floor of floors) {
    const key = JSON.stringify([floor.fleet, floor.channel, floor.signingKey]);
    if (floor.sequence > (highest.get(key)?.sequence ?? -1)) highest.set(key, floor);
  }
  return [...highest.values()];
}
