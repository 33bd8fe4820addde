import { RefusedError } from '../basics/errors.js';
import { printable } from '../basics/printable.js';
import { plural } from '../basics/text.js';
import { readIndex } from '../channel/stored-artifact.js';
import { suggestEnvironment } from '../environment/choose.js';
import type { Expiry } from '../format/expiry.js';
import { shortId } from '../format/names.js';
import { objectKeys } from '../format/object-keys.js';
import type { Release } from '../format/statement.js';
import type { Store } from '../store/store.js';
import type { Accepted } from '../trust/accept.js';
import { type ExaminedMachine, type Finding, failed, ok, warning } from './check.js';
import { checkExpiries } from './keys.js';

const PUSH_AGAIN = 'Build and push that release again.';

export function checkStatement(accepted: Accepted, expiries: readonly Expiry[], now: Date): Finding[] {
  const { statement, signer, expired } = accepted;
  const { channel, expires, freeze, stable } = statement;
  if (expired) {
    throw new RefusedError(`Channel ${channel} expired on ${expires}, so nodes install nothing from it.`, {
      advice: 'Check this clock, then run "pupistry renew" on a workstation.',
    });
  }
  return [
    ok(
      `Channel ${channel} has release ${shortId(stable.version)}, ${signer === null ? 'unverified' : `signed by ${signer}`}.`,
    ),
    ...(freeze
      ? [
          warning(
            `Channel ${channel} is frozen: ${printable(freeze.reason)}`,
            'Run "pupistry thaw" once that is over.',
          ),
        ]
      : []),
    ...checkExpiries(expiries, now),
  ];
}

/** The index is verified, and the tarball only looked for: "pupistry verify" reads it. */
export async function checkRelease(
  { role, environment }: ExaminedMachine,
  store: Store,
  release: Release,
): Promise<Finding[]> {
  const name = `Release ${shortId(release.version)}`;
  const { environments } = await readIndex(store, release);
  const faults = await findTarballFault(store, release.version, release.tarball.length);
  if (role === 'node' && !environments.some((each) => each.name === environment)) {
    faults.push(
      failed(
        `${name} has no environment ${environment}.`,
        `${suggestEnvironment(environments, environment)} Correct agent.environment, or publish that branch.`,
      ),
    );
  }
  if (faults.length > 0) return faults;
  return [
    ok(
      `${name} is in the store, with ${role === 'node' ? `environment ${environment}` : plural(environments.length, 'environment')}.`,
    ),
  ];
}

export async function checkGemRelease(store: Store, version: string): Promise<Finding[]> {
  const message = `The live release, ${shortId(version)}, is the Ruby gem's. It is verified only as it is downloaded.`;
  return [
    warning(
      message,
      'Once the workstations have moved, publish with "pupistry build" and "pupistry push", for small updates and protection against replays.',
    ),
    ...(await findTarballFault(store, version, undefined)),
  ];
}

async function findTarballFault(
  store: Store,
  version: string,
  length: number | undefined,
): Promise<Finding[]> {
  const subject = `The tarball of release ${shortId(version)}`;
  const found = await store.head(objectKeys.tarball(version));
  if (found === undefined) return [failed(`${subject} is not in the store.`, PUSH_AGAIN)];
  if (found.archived) {
    return [
      failed(`${subject} is in cold storage.`, `${PUSH_AGAIN} Then change the lifecycle rule that moved it.`),
    ];
  }
  return found.size === (length ?? found.size)
    ? []
    : [failed(`${subject} is not the size that was signed.`, PUSH_AGAIN)];
}
