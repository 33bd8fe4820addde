// Where HieraCrypt is in use, no Hiera data goes to the store in clear unless today's settings list it as public.
// Node files in the control repos mean that it is in use, unless the store shows that it has never been switched on.
// Those in pupistry/ outlast it, so they stop meaning that once a push has turned it off on purpose.
import pLimit from 'p-limit';
import { UsageError } from '../basics/errors.js';
import { settleAll } from '../basics/tasks.js';
import { someOf } from '../basics/text.js';
import { unlessUnreadable } from '../channel/contents.js';
import { type Link, walkHistory } from '../channel/history.js';
import { loadRoster } from '../channel/roster.js';
import { readIndex, streamTarball } from '../channel/stored-artifact.js';
import { type EnvironmentLayout, clearNames, environmentLayouts } from '../format/environment-layout.js';
import { shortId } from '../format/names.js';
import { type Release, type Statement, releasesOf } from '../format/statement.js';
import { findExposure } from '../hieracrypt/exposure.js';
import type { Settings } from '../settings/schema.js';
import type { DataSurvey, LocalBuild } from '../workstation/last-build.js';
import type { Workstation } from '../workstation/workstation.js';
import { unlessDamaged } from './integrity.js';

const NAMED = 5;
const MOST_STATEMENTS = 100;
const CHANNELS_AT_ONCE = 8;
const FLAG = '--allow-clear-data';

/** Few pushes need it, and it loads the reader of YAML. */
const reading = (): Promise<typeof import('./read-builds.js')> => import('./read-builds.js');

interface Built {
  name: string;
  packages?: unknown;
}

export type LiveEnvironment = EnvironmentLayout & { release: Release; channel: string };

interface Live {
  encrypted: LiveEnvironment[];
  /** Those without an index. */
  lost: Release[];
  /** False if a channel could not be read. */
  answered: boolean;
}

/** While HieraCrypt is on, no new artifact may hold an environment that was built without it. */
export function refuseClearData({ build }: Settings, environments: readonly Built[], advice: string): void {
  const clear = clearNames(environments);
  if (!build.hieracrypt || clear.length === 0) return;
  throw new UsageError(
    `build.hieracrypt is true, but this would publish the Hiera data of ${clear.join(', ')} in clear, as built without it.`,
    { advice },
  );
}

/** Returns the flag, if it was needed. */
export async function passDataGate(
  workstation: Workstation,
  build: LocalBuild,
  head: Link | undefined,
  { allowClearData = false }: { allowClearData?: boolean | undefined },
): Promise<string[]> {
  const { settings, log } = workstation.context;
  const survey = build.survey ?? (await (await reading()).surveyOldBuild(workstation, build));
  const live = await readLive(workstation, head?.statement);
  const clear = clearNames(build.index.environments);

  const withheld =
    live.encrypted.length === 0
      ? []
      : await (await reading()).findWithheld(workstation, build, live.encrypted);
  for (const { environment, files } of [...survey.clear, ...withheld]) {
    const exposure = await findExposure(settings, environment, files);
    if (exposure !== undefined)
      throw new UsageError(exposure.message, {
        advice: `${exposure.advice} Then build that environment again.`,
      });
  }
  if (clear.length === 0) {
    if (survey.unread === null || (live.answered && live.lost.length === 0 && live.encrypted.length > 0))
      return [];
    throw new UsageError(
      `There is no telling which files are Hiera data without the control repo or a live release that uses HieraCrypt. ${survey.unread}`,
      { advice: 'Build again where the control repo can be read.' },
    );
  }

  const sign = await findSignOfUse(workstation, { build, survey, head }, live);
  if (sign === undefined) return [];
  const danger = `${sign}, but build.hieracrypt is false here: this ${allowClearData ? 'publishes' : 'would publish'} the data of ${someOf(clear, NAMED)} in clear.`;
  if (!allowClearData) {
    throw new UsageError(danger, {
      advice: `Set it to true and build again. If every node may read all of the data, add ${FLAG}. To stop using HieraCrypt, remove hieracrypt/ from each branch, and build them all. Where nodes stay enrolled in pupistry/, that first push needs the flag too.`,
    });
  }
  log.warn(danger);
  return [FLAG];
}

/** One workstation that lacks the setting must not undo HieraCrypt for all. */
async function findSignOfUse(
  workstation: Workstation,
  { build, survey, head }: { build: LocalBuild; survey: DataSurvey; head: Link | undefined },
  live: Live,
): Promise<string | undefined> {
  const rostered = environmentLayouts(build.index).filter(({ roster }) => roster !== undefined);
  let isRead = live.answered;
  let packed: string | undefined;
  for (const release of live.lost) {
    const name = `release ${shortId(release.version)}`;
    const holds = await (
      await reading()
    ).holdsPackages(workstation, name, streamTarball(workstation.store, release));
    if (holds === true) packed = name;
    isRead &&= holds !== undefined;
  }
  if (isRead && packed === undefined && live.encrypted.length === 0) {
    if (survey.everyBranch && survey.enrolled.length === 0 && rostered.length === 0) return undefined;
    // Nodes are enrolled before HieraCrypt is switched on, and pushes go on meanwhile.
    if (!(await mayHaveUsed(workstation))) return undefined;
  }

  const repos = await (await import('./read-repos.js')).readRepos(workstation.context, live.encrypted);
  const enrolled = [...new Set([...repos.enrolled, ...survey.enrolled])];
  if (enrolled.length > 0) return `There are HieraCrypt node files in ${someOf(enrolled, NAMED)}`;
  if (repos.ahead !== undefined) {
    const { name, channel, commit } = repos.ahead;
    return `The live ${name} uses HieraCrypt in channel ${channel}, at commit ${shortId(commit)}, which no branch seen here holds`;
  }
  if (packed !== undefined) return `The live ${packed} uses HieraCrypt`;
  if (repos.unread !== null && !isRead)
    return 'Neither the control repo nor the live release can be read, so HieraCrypt may be in use';

  const withNodes = [...repos.withNodes];
  // A working tree, or a branch that is out of reach, shows its nodes only in the build.
  for (const layout of withNodes.length > 0 ? [] : rostered)
    if ((await loadRoster(build, layout, workstation.context.log))?.members.length)
      withNodes.push(layout.name);
  if (withNodes.length === 0 || (head && (await unlessUnreadable(wasTurnedOff(workstation, head)))))
    return undefined;
  // A channel that cannot be read is no sign by itself, since such a site may never have had HieraCrypt.
  if (live.encrypted.length === 0 && !isRead && !(await mayHaveUsed(workstation))) return undefined;
  return `This store has had HieraCrypt, and there are node files in ${someOf(withNodes, NAMED)}`;
}

async function mayHaveUsed(workstation: Workstation): Promise<boolean> {
  return (await import('./past-use.js')).mayHaveUsedHieraCrypt(workstation);
}

/** Whether this channel has had a push with the flag since it last had packages. A rollback turns nothing off. */
async function wasTurnedOff(workstation: Workstation, head: Link): Promise<boolean> {
  let count = 0;
  for await (const { statement } of walkHistory(workstation.store, head)) {
    const { encrypted, lost } = await readChannel(workstation, statement);
    if (encrypted.length > 0 || lost.length > 0 || ++count > MOST_STATEMENTS) return false;
    if (statement.action.split(' ').includes(FLAG)) return true;
  }
  return false;
}

/** Such a release is in the store already, and may be the only way back, so it is not refused. */
export async function warnOfClearRelease(
  workstation: Workstation,
  { version, environments }: { version: string; environments: readonly Built[] },
  live: Statement | undefined,
): Promise<void> {
  const { settings, log } = workstation.context;
  const clear = clearNames(environments);
  if (clear.length === 0) return;
  if (settings.build.hieracrypt || (live && (await readChannel(workstation, live)).encrypted.length > 0)) {
    log.warn(
      `Release ${shortId(version)} was built without HieraCrypt: every node of ${clear.join(', ')} will install all of its Hiera data in clear.`,
    );
  }
}

function isEncrypted({ packages }: Built): boolean {
  return packages !== undefined;
}

/** Nodes can read every channel, so where this one has no packages, the others are asked. */
async function readLive(workstation: Workstation, statement: Statement | undefined): Promise<Live> {
  const here = statement && (await readChannel(workstation, statement));
  if (here?.lost.length === 0 && here.encrypted.some(({ packages }) => packages?.length)) return here;
  const others: (Statement | undefined)[] = [];
  for (const channel of await workstation.channelNames()) {
    if (channel !== statement?.channel)
      others.push((await unlessDamaged(workstation.inspect(channel)))?.statement);
  }
  const inTurn = pLimit(CHANNELS_AT_ONCE);
  const reads = others.map(async (other): Promise<Live> =>
    other === undefined
      ? { encrypted: [], lost: [], answered: false }
      : inTurn(readChannel, workstation, other),
  );
  const all = [...(here === undefined ? [] : [here]), ...(await settleAll(reads))];
  return {
    encrypted: all.flatMap(({ encrypted }) => encrypted),
    lost: all.flatMap(({ lost }) => lost),
    answered: all.every(({ answered }) => answered),
  };
}

async function readChannel({ store }: Workstation, statement: Statement): Promise<Live> {
  const live: Live = { encrypted: [], lost: [], answered: true };
  for (const release of releasesOf(statement)) {
    const index = await unlessDamaged(readIndex(store, release));
    if (index === undefined) live.lost.push(release);
    else if (index.environments.some(isEncrypted))
      live.encrypted.push(
        ...environmentLayouts(index)
          .filter(isEncrypted)
          .map((layout) => ({ ...layout, release, channel: statement.channel })),
      );
  }
  return live;
}
