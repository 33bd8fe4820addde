import { withCheckedTarget } from '../agent/target.js';
import { orError } from '../basics/catching.js';
import { ExitCode, UsageError } from '../basics/errors.js';
import type { Logger } from '../basics/log.js';
import { loadSettings } from '../settings/load.js';
import type { Settings } from '../settings/schema.js';
import type { StoreRole } from '../store/access.js';
import { openStore } from '../store/open.js';
import { Checklist, type DoctorCheck, type ExaminedMachine, ok, skipped, warning } from './check.js';
import { type ProbeRepos, checkControlRepos } from './control-repo.js';
import { checkDaemon } from './daemon.js';
import { checkDisk } from './disk.js';
import { examineAsNode } from './examine-node.js';
import { examineAsWorkstation } from './examine-workstation.js';
import { checkNodeState } from './node-state.js';
import { checkPermissions } from './permissions.js';
import { checkGit, checkHealthProgram, checkLocking, checkNode, checkPuppet } from './programs.js';
import { type Decryption, checkSecrets } from './secrets.js';
import { contactStore, judgeClock } from './store-access.js';

/** Someone is waiting for the answer, and a store that needs several tries is worth hearing of. */
const TIMING = { retryPausesSeconds: [0.25] };
const AGENT_ALONE =
  'This is the agent alone, which reads no control repo. Add --role node, or install the whole of Pupistry.';

export interface DoctorOptions {
  config?: string | undefined;
  role?: StoreRole | undefined;
  channel?: string | undefined;
  environment?: string | undefined;
  now?: () => Date;
  /** The single-file agent has none. */
  probeRepos?: ProbeRepos | undefined;
  loadDecryption?: (() => Promise<Decryption>) | undefined;
}

/** What `pupistry doctor --json` prints. */
export interface Diagnosis {
  /** No check failed. There may be warnings. */
  ok: boolean;
  exitCode: ExitCode;
  /** Null when the settings cannot be read and no role was named. */
  role: StoreRole | null;
  /** Each has `name`, `status`, `message` and `advice`. A name can occur more than once. */
  checks: DoctorCheck[];
}

export async function diagnose(options: DoctorOptions, log: Logger): Promise<Diagnosis> {
  const target = withCheckedTarget(options);
  const checklist = new Checklist(log);
  const settings = await examineSettings(options, log, checklist);
  if (settings === undefined) {
    await examinePrograms(options.role, undefined, checklist);
    checklist.note('store', skipped('The other checks need settings.'));
    return { ok: false, exitCode: ExitCode.usage, role: options.role ?? null, checks: checklist.checks };
  }
  const { agent } = settings;
  const {
    role = roleOf(settings),
    channel = agent.channel,
    environment = agent.environment,
    now = (): Date => new Date(),
  } = target;
  // Whatever the code below would warn of is a check of its own.
  const quiet = { ...log, warn: (message: string): void => log.debug(message) };
  const machine: ExaminedMachine = { settings, log: quiet, role, channel, environment, now };
  await examineMachine(machine, checklist, options.probeRepos);
  if (role === 'workstation' && options.loadDecryption)
    await checkSecrets(machine, checklist, options.loadDecryption);
  await examineStore(machine, checklist);
  const healthy = checklist.checks.every(({ status }) => status !== 'failed');
  return { ok: healthy, exitCode: healthy ? ExitCode.done : ExitCode.failed, role, checks: checklist.checks };
}

function roleOf({ build }: Settings): StoreRole {
  const builds = build.puppetcode !== null || build.sources.length > 0 || build.signing_key_file !== null;
  return builds ? 'workstation' : 'node';
}

async function examineSettings(
  { config, role }: DoctorOptions,
  log: Logger,
  checklist: Checklist,
): Promise<Settings | undefined> {
  const warnings: string[] = [];
  const silent = { ...log, warn: (): void => undefined };
  const settings = await checklist.attempt('settings', async () => {
    const work = role ?? roleOf(await loadSettings(config, silent, []));
    return loadSettings(config, { ...log, warn: (message) => void warnings.push(message) }, [work]);
  });
  if (settings !== undefined) {
    checklist.note('settings', ok(`${settings.file} is valid.`));
    const unused = await orError(loadSettings(config, silent), UsageError);
    if (unused instanceof UsageError)
      warnings.push(`${unused.message}\nCommands of another role would refuse that.`);
  }
  checklist.note(
    'settings',
    ...warnings.map((message) => warning(message, 'Correct that line, or remove it.')),
  );
  return settings;
}

/** Returns whether the role's own program, Puppet or git, works. */
async function examinePrograms(
  role: StoreRole | undefined,
  settings: Settings | undefined,
  checklist: Checklist,
): Promise<boolean> {
  await checklist.run('programs', () => checkNode());
  await checklist.run('programs', checkLocking);
  if (role === 'workstation') return checklist.run('programs', checkGit);
  if (settings === undefined) return false;
  const works = await checklist.run('programs', () => checkPuppet(settings));
  await checklist.run('programs', () => checkHealthProgram(settings));
  return works;
}

async function examineMachine(
  machine: ExaminedMachine,
  checklist: Checklist,
  probe: ProbeRepos | undefined,
): Promise<void> {
  await checklist.run('permissions', () => checkPermissions(machine));
  const hasProgram = await examinePrograms(machine.role, machine.settings, checklist);
  await checklist.run('disk', () => checkDisk(machine));
  await checklist.run('daemon', () => checkDaemon(machine));
  if (machine.role === 'node') await checklist.run('state', () => checkNodeState(machine));
  else if (probe === undefined) checklist.note('controlRepo', skipped(AGENT_ALONE));
  else if (hasProgram) await checkControlRepos(machine, checklist, probe);
  else checklist.note('controlRepo', skipped('It cannot be reached without git.'));
}

async function examineStore(machine: ExaminedMachine, checklist: Checklist): Promise<void> {
  const store = await checklist.attempt('store', () => openStore(machine, machine.role, TIMING));
  try {
    const contact = store && (await checklist.attempt('store', () => contactStore(machine, store)));
    if (store !== undefined && contact !== undefined) {
      checklist.note('store', ok(`${store.location} can be read.`));
      checklist.note('clock', judgeClock(machine, contact));
    }
    if (machine.role === 'node') await examineAsNode(machine, contact && store, checklist);
    else if (store !== undefined)
      await examineAsWorkstation(machine, store, contact !== undefined, checklist);
    if (contact === undefined)
      checklist.note('channel', skipped('This and the remaining checks need the store.'));
  } finally {
    store?.close();
  }
}
