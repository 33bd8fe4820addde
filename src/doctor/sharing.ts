// Whether a node is enrolled in the release that it would install, and may do what that release's rules ask of it.
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ownMember, signerFor } from '../agent/identity.js';
import { orError } from '../basics/catching.js';
import { someOf } from '../basics/text.js';
import { fetchRoster } from '../channel/roster.js';
import { openStoredArtifact } from '../channel/stored-artifact.js';
import { findEnvironment } from '../format/environment-layout.js';
import { objectKeys } from '../format/object-keys.js';
import type { Member, Roster, Rule } from '../format/roster.js';
import { SHARED_LIMITS } from '../format/shared-data.js';
import type { Release } from '../format/statement.js';
import { rulesOf } from '../sharing/senders.js';
import { isRefused } from '../store/conditions.js';
import { AccessDeniedError, type Store, isFaultOfObject } from '../store/store.js';
import { type Checklist, type ExaminedMachine, type Finding, failed, ok, skipped, warning } from './check.js';
import { checkDirectories } from './store-access.js';

/** One object that cannot be read is its sender's doing, so a few are tried. */
const READS = 3;
const ENROL = 'Run "pupistry nodes add" in the control repo, then build and push';

/** It says nothing where the environment has no roster. */
export async function examineSharing(
  machine: ExaminedMachine,
  store: Store,
  release: Release,
  checklist: Checklist,
): Promise<void> {
  const roster = await checklist.attempt('enrolment', () => readRoster(machine, store, release));
  if (!roster) return;
  const member = ownMember(roster, machine.settings);
  if (typeof member === 'string') return checklist.note('enrolment', judgeStranger(machine, roster, member));
  const sends = rulesOf(roster, member, 'from');
  await checklist.run('enrolment', async () => [await checkKey(machine, roster, member, sends)]);
  for (const rule of sends) await checklist.run('sharing', () => checkSending(machine, store, roster, rule));
  for (const rule of rulesOf(roster, member, 'to'))
    await checklist.run('sharing', () => checkReceiving(store, roster, rule));
}

async function readRoster(
  { environment, log }: ExaminedMachine,
  store: Store,
  release: Release,
): Promise<Roster | null> {
  const artifact = await openStoredArtifact(store, release);
  const layout = findEnvironment(artifact.index, environment);
  if (layout?.roster === undefined) return null;
  const directory = await mkdtemp(join(tmpdir(), 'pupistry-'));
  return fetchRoster(artifact, layout, directory, log).finally(() =>
    rm(directory, { recursive: true, force: true }),
  );
}

function judgeStranger({ settings }: ExaminedMachine, { rules, members }: Roster, why: string): Finding {
  const losses = [
    ...(rules?.length ? ['it shares and collects nothing'] : []),
    ...(settings.agent.reports && members.length > 0 ? ['its reports cannot be verified'] : []),
  ];
  if (losses.length === 0) return skipped(`Nothing needs this node's signature: ${why}.`);
  return warning(
    `This node is unknown to the others, so ${losses.join(', and ')}: ${why}.`,
    `${ENROL}. Or correct agent.node_name or agent.hieracrypt_group.`,
  );
}

async function checkKey(
  { settings }: ExaminedMachine,
  { environment }: Roster,
  member: Member,
  sends: readonly Rule[],
): Promise<Finding> {
  const place = `${member.kind === 'group' ? 'a member of group' : 'node'} ${member.name} in environment ${environment}`;
  const { whyNot } = await signerFor(member, settings);
  if (whyNot === undefined) return ok(`This is ${place}, and its key can sign.`);
  const message = `This is ${place}, but it cannot sign. ${whyNot}`;
  const advice =
    'Set agent.host_key to the enrolled key, or enrol its Ed25519 host key with "pupistry nodes add --force".';
  if (sends.length > 0) {
    const names = sends.map(({ name }) => name);
    return failed(`${message} It publishes nothing under ${someOf(names, 5)}.`, advice);
  }
  // A node that is enrolled with a key that can sign is expected to, and its reports would be taken for forged.
  if (member.key !== null) return (settings.agent.reports ? failed : warning)(message, advice);
  return settings.agent.reports ? warning(message, advice) : skipped(`${message} Nothing needs it to.`);
}

async function checkSending(
  { settings: { general, agent } }: ExaminedMachine,
  store: Store,
  { environment }: Roster,
  { name }: Rule,
): Promise<Finding[]> {
  if (general.store_path !== null)
    return checkDirectories(general.store_path, [objectKeys.sharedFolder(environment, name)]);
  const key = objectKeys.shared(environment, name, agent.node_name);
  const live = await store.read(key, { maxBytes: SHARED_LIMITS.objectBytes });
  // A test object in the rule's folder would be refused by every receiver.
  const [tried, bytes] =
    live.status === 'found'
      ? [key, live.bytes]
      : [objectKeys.sharedProbe(environment, agent.node_name), Buffer.from('{}')];
  const outcome = await orError(isRefused(store, tried, bytes, { ifAbsent: true }), AccessDeniedError);
  if (outcome instanceof AccessDeniedError) {
    const advice = `This node needs s3:PutObject on ${key}, below the prefix. Update its policy, as "pupistry stack" prints it.`;
    return [failed(`This node may not publish under rule ${name}. ${outcome.message}`, advice)];
  }
  const yet = tried === key ? '' : ` It has published nothing under rule ${name} yet.`;
  return [ok(`This node may write ${tried}.${yet}`)];
}

async function checkReceiving(store: Store, { environment }: Roster, { name }: Rule): Promise<Finding[]> {
  const folder = objectKeys.sharedFolder(environment, name);
  const denials: AccessDeniedError[] = [];
  for await (const { key } of store.list(folder)) {
    try {
      await store.read(key, { maxBytes: SHARED_LIMITS.objectBytes });
      return [ok(`This node may list and read ${folder}.`)];
    } catch (error) {
      if (!isFaultOfObject(error)) throw error;
      if (error instanceof AccessDeniedError && denials.push(error) === READS) break;
    }
  }
  if (denials[0] !== undefined) throw denials[0];
  return [ok(`This node may list ${folder}, where there is nothing to read yet.`)];
}
