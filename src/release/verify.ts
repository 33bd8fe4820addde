import { join } from 'node:path';
import { RefusedError } from '../basics/errors.js';
import { writeFileAtomic } from '../basics/files.js';
import { formatTable } from '../basics/table.js';
import { plural } from '../basics/text.js';
import { hasGemLatest } from '../channel/gem-release.js';
import { readStatement, walkHistory } from '../channel/history.js';
import { nothingPublished } from '../channel/poll.js';
import { readIndex, streamTarball } from '../channel/stored-artifact.js';
import { type Expiry, expiresSoon, expiryWarnings } from '../format/expiry.js';
import { DEFAULT_CHANNEL, shortId } from '../format/names.js';
import { type Release, releasesOf } from '../format/statement.js';
import { channelExpiries, listExpiries } from '../trust/expiries.js';
import { rememberedList } from '../trust/signers.js';
import { liveRelease } from '../workstation/find-release.js';
import { artifactOnDisk } from '../workstation/last-build.js';
import { withRecall } from '../workstation/recall.js';
import type { LiveChannel, Workstation, WorkstationContext } from '../workstation/workstation.js';
import { checkGemTree, checkTrees } from './check-trees.js';
import { signerOf } from './history.js';
import { isDamage } from './integrity.js';
import { isMirrored } from './mirror.js';
import { describeSigner } from './summary.js';

export interface VerifyCheck {
  channel: string | null;
  subject: string;
  ok: boolean;
  detail: string;
  advice: string | null;
}

export interface Verification {
  ok: boolean;
  checks: VerifyCheck[];
  /** What expires soon. It fails no check until it has. */
  expiring: Expiry[];
}

/** Records the outcome of one check, and says whether it passed. */
type RunCheck = (subject: string, check: () => Promise<string>) => Promise<boolean>;

/** Checks each channel as a node would, and then everything that it needs. */
export function verifyStore(context: WorkstationContext, chosen: string | undefined): Promise<Verification> {
  return withRecall(context, async (workstation) => {
    const checks: VerifyCheck[] = [];
    const checkerFor =
      (channel: string | null): RunCheck =>
      async (subject, check) => {
        try {
          checks.push({ channel, subject, ok: true, detail: await check(), advice: null });
          return true;
        } catch (error) {
          if (!isDamage(error)) throw error;
          checks.push({ channel, subject, ok: false, detail: error.message, advice: error.advice ?? null });
          return false;
        }
      };
    const expiries: Expiry[] = [];
    const releases = new Map<string, Promise<string>>();
    for (const channel of chosen === undefined ? await channelsToVerify(workstation) : [chosen]) {
      const live = await verifyChannel(workstation, channel, checkerFor(channel), releases);
      if (live !== undefined) expiries.push(...(await channelExpiries(live, workstation.trustInputs())));
    }
    await checkerFor(null)('signers list', () => checkSignersList(workstation));
    const now = workstation.now();
    const list = await rememberedList(workstation.trustInputs());
    if (list !== undefined) expiries.push(...(await listExpiries(list, workstation.trustInputs())));
    const bySubject = new Map(expiries.map((expiry) => [expiry.subject, expiry]));
    const expiring = [...bySubject.values()].filter((expiry) => expiresSoon(expiry, now));
    for (const warning of expiryWarnings(expiring, now)) context.log.warn(warning);
    return { ok: checks.every(({ ok }) => ok), checks, expiring };
  });
}

export function describeVerification({ ok, checks }: Verification): string {
  const rows = checks.flatMap(({ ok: passed, channel, subject, detail, advice }) => [
    [passed ? 'ok' : 'FAILED', channel ?? '-', subject, detail],
    ...(advice === null ? [] : [['', '', '', advice]]),
  ]);
  const failed = checks.filter((check) => !check.ok).length;
  return `${formatTable(rows)}\n${ok ? 'The store is sound.' : `${plural(failed, 'check')} failed.`}`;
}

/** The gem's manifest stands for the default channel, and is what a new node would be offered without it. */
async function channelsToVerify(workstation: Workstation): Promise<Set<string>> {
  const names = await workstation.channelNames();
  const hasDefault = names.length === 0 || (await hasGemLatest(workstation.store));
  return new Set(hasDefault ? [...names, DEFAULT_CHANNEL] : names);
}

async function verifyChannel(
  workstation: Workstation,
  channel: string,
  run: RunCheck,
  releases: Map<string, Promise<string>>,
): Promise<LiveChannel | undefined> {
  let found = undefined as LiveChannel | undefined;
  await run('statement', async () => {
    found = await workstation.read(channel);
    if (found === undefined) return checkGemRelease(workstation, channel);
    if (found.expired)
      throw new RefusedError(`It expired on ${found.statement.expires ?? ''}.`, {
        advice: 'Run "pupistry renew".',
      });
    return `sequence ${found.statement.sequence}, signer: ${describeSigner(found)}`;
  });
  const live = found;
  if (live === undefined) return undefined;
  for (const release of releasesOf(live.statement)) {
    const key = JSON.stringify([release.tarball, release.index]);
    await run(`release ${shortId(release.version)}`, () => {
      const checking = releases.get(key) ?? checkRelease(workstation, release);
      releases.set(key, checking);
      return checking;
    });
  }
  await run('history', () => checkHistory(workstation, live));
  if (channel !== DEFAULT_CHANNEL) return live;
  await run("gem's manifests", async () => {
    if (await isMirrored(workstation.store, live.statement)) return 'name the stable release';
    throw new RefusedError('They do not match the stable release, so gem nodes run something else.', {
      advice: 'A push was cut short, or the gem pushed. "pupistry renew" writes them again.',
    });
  });
  return live;
}

function checkRelease(workstation: Workstation, release: Release): Promise<string> {
  return workstation.withScratch(async (directory) => {
    const { store, context } = workstation;
    const index = await readIndex(store, release);
    const file = join(directory, 'artifact.tar.gz');
    await writeFileAtomic(file, streamTarball(store, release), { durable: false });
    await checkTrees(artifactOnDisk(file, index), directory, context.log);
    return `${plural(index.environments.length, 'environment')}, ${plural(index.parts.length, 'part')}, all whole`;
  });
}

async function checkGemRelease(workstation: Workstation, channel: string): Promise<string> {
  const release = await liveRelease(workstation, channel);
  if (release?.kind !== 'gem') throw nothingPublished(workstation.store, channel);
  return workstation.withScratch(async (directory) => {
    await release.download(join(directory, 'artifact.tar.gz'));
    await checkGemTree(join(directory, 'artifact.tar.gz'));
    return `none yet; the gem's release ${shortId(release.version)} is whole`;
  });
}

async function checkHistory(workstation: Workstation, live: LiveChannel): Promise<string> {
  let count = 0;
  for await (const link of walkHistory(
    workstation.store,
    await readStatement(workstation.store, live.digest),
  )) {
    await signerOf(workstation, link, link.signed ?? live.envelope.statement);
    count += 1;
  }
  return `${plural(count, 'statement')}, unbroken`;
}

async function checkSignersList(workstation: Workstation): Promise<string> {
  const { list, replay, unusable } = await workstation.signersList(await workstation.findFleet());
  const fault = replay ?? unusable ?? list?.lapsed;
  if (fault) throw fault;
  return list === undefined ? 'none' : plural(list.list.keys.length, 'signer');
}
