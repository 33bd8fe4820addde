// Who this node is to the others, by the roster of the newest release that it has accepted.
import { expectedOrThrow } from '../basics/errors.js';
import type { NodeState } from '../format/node-state.js';
import type { Member, Roster } from '../format/roster.js';
import type { Context } from '../settings/context.js';
import type { Settings } from '../settings/schema.js';
import { findMember, speakerFor } from '../trust/node-claims.js';
import { signAsNode } from '../trust/node-signature.js';
import { nodeHome } from './home.js';
import { readNewestRoster } from './rosters.js';
import { readState } from './state.js';

type Signer =
  | { sign: (text: string | Uint8Array) => string; key: string; whyNot?: undefined }
  | { sign?: undefined; whyNot: string };

export type Identity = Signer & {
  fleet: string;
  /** The node's own, also while it runs another. */
  environment: string;
  node: string;
  group: string | null;
  operators: readonly string[];
};

/** What the node knows of who is enrolled. */
interface Enrolment {
  roster: Roster | null;
  isLost: boolean;
  fleet: string | null;
}

/** Its own entry or its group's; or else why it has none, as the rest of a sentence. */
export function ownMember(roster: Roster, { agent }: Settings): Member | string {
  return speakerFor(roster, { node: agent.node_name, group: agent.hieracrypt_group });
}

/** Undefined for a node that is not enrolled. It reads files only, and no key unless the node is enrolled. */
export async function readIdentity({ settings }: Context): Promise<Identity | undefined> {
  return identityIn(await readEnrolment(settings), settings);
}

export async function identityIn(
  { roster, fleet }: Enrolment,
  settings: Settings,
): Promise<Identity | undefined> {
  if (roster === null || fleet === null) return undefined;
  const { node_name: node, hieracrypt_group: group } = settings.agent;
  const { environment, operators } = roster;
  const member = ownMember(roster, settings);
  if (typeof member === 'string' && group === null) return undefined;
  const signer =
    typeof member === 'string' ? { whyNot: `It cannot sign: ${member}.` } : await signerFor(member, settings);
  return { fleet, environment, node, group, operators, ...signer };
}

/**
 * For a node that no roster of its own enrols any more, and that still has the key. A workstation that has seen it
 * sign takes an unsigned report for a forgery, as long as any live release has that key.
 */
export async function readFormerIdentity(
  { settings }: Context,
  { key, ...former }: Pick<Identity, 'fleet' | 'environment' | 'node' | 'group'> & { key: string },
): Promise<Identity | undefined> {
  const { roster, fleet } = await readEnrolment(settings);
  const { node_name: node, hieracrypt_group: group } = settings.agent;
  if (former.fleet !== fleet || former.node !== node || former.group !== group) return undefined;
  const member = { kind: group === null ? 'node' : 'group', name: group ?? node, key } as const;
  if (roster && (findMember(roster, 'node', node) ?? findMember(roster, member.kind, member.name)))
    return undefined;
  const signer = await signerFor(member, settings);
  return signer.sign && { ...former, operators: roster?.operators ?? [], ...signer };
}

/** With a key of the kind that signs, whether or not the node still has that key. Undefined while its roster is lost. */
export function isEnrolledIn({ roster, isLost }: Enrolment, settings: Settings): boolean | undefined {
  if (roster === null) return isLost ? undefined : false;
  const member = ownMember(roster, settings);
  return typeof member !== 'string' && member.key !== null;
}

/** Whom errors are encrypted to, whether or not the node is enrolled. */
export async function readOperators({ settings }: Pick<Context, 'settings'>): Promise<readonly string[]> {
  return (await readEnrolment(settings)).roster?.operators ?? [];
}

export async function readEnrolment({ agent }: Settings, known?: NodeState): Promise<Enrolment> {
  const home = nodeHome(agent.puppetcode);
  const state = known ?? (await readState(home)).state;
  const roster = await readNewestRoster(home, state);
  // The state names no newest roster once a release without one is installed, and none after it was damaged.
  const hasNone = state.newestRoster
    ? state.newestRoster.roster === null
    : state.trees.some((tree) => !tree.roster);
  return { roster, isLost: roster === null && !hasNone, fleet: state.trust.fleet };
}

export async function signerFor({ kind, name, key }: Member, settings: Settings): Promise<Signer> {
  if (key === null)
    return { whyNot: `The file of ${kind} ${name} has no ssh-ed25519 key, and no other kind can sign.` };
  const { readHostKeys } = await import('./hieracrypt/host-keys.js');
  try {
    const { keys, files } = await readHostKeys(settings);
    const [signing] = keys.flatMap(
      (own) => (own.cipher === 'age' && own.publicText === key && own.signing) || [],
    );
    if (signing !== undefined) return { sign: (text) => signAsNode(text, signing), key };
    return { whyNot: `The key in ${files} is not the one that ${kind} ${name} is enrolled with.` };
  } catch (error) {
    return { whyNot: expectedOrThrow(error).message };
  }
}
