import { withCheckedTarget } from '../agent/target.js';
import { ExitCode } from '../basics/errors.js';
import type { Logger } from '../basics/log.js';
import { loadSettings } from '../settings/load.js';
import type { Settings } from '../settings/schema.js';
import { openStore } from '../store/open.js';
import { Chart, type Check, type Patient, type Role, ok, skipped, warning } from './check.js';
import { type ProbeRepos, checkControlRepos } from './control-repo.js';
import { checkDisk } from './disk.js';
import { examineAsNode } from './examine-node.js';
import { examineAsWorkstation } from './examine-workstation.js';
import { checkNodeState } from './node-state.js';
import { checkPermissions } from './permissions.js';
import { checkGit, checkHealthProgram, checkLocking, checkNode, checkPuppet } from './programs.js';
import { contactStore, judgeClock } from './store-access.js';

/** Someone is waiting for the answer, and a store that needs several tries is worth hearing of. */
const TIMING = { retryPausesSeconds: [0.25] };
const AGENT_ALONE =
  'This is the agent alone, which reads no control repo. Add --role node, or install the whole of Pupistry.';

export interface DoctorOptions {
  config?: string | undefined;
  role?: Role | undefined;
  channel?: string | undefined;
  environment?: string | undefined;
  now?: () => Date;
  /** The single-file agent has none. */
  probeRepos?: ProbeRepos | undefined;
}

/** What `pupistry doctor --json` prints. */
export interface Diagnosis {
  /** No check failed. There may be warnings. */
  ok: boolean;
  exitCode: ExitCode;
  /** Null when the settings cannot be read and no role was named. */
  role: Role | null;
  checks: Check[];
}

export async function diagnose(options: DoctorOptions, log: Logger): Promise<Diagnosis> {
  const target = withCheckedTarget(options);
  const chart = new Chart(log);
  const settings = await examineSettings(options.config, log, chart);
  if (settings === undefined) {
    await examinePrograms(options.role, undefined, chart);
    chart.note('store', skipped('The other checks need settings.'));
    return { ok: false, exitCode: ExitCode.usage, role: options.role ?? null, checks: chart.checks };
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
  const patient: Patient = { settings, log: quiet, role, channel, environment, now };
  await examineMachine(patient, chart, options.probeRepos);
  await examineStore(patient, chart);
  const healthy = chart.checks.every(({ status }) => status !== 'failed');
  return { ok: healthy, exitCode: healthy ? ExitCode.done : ExitCode.failed, role, checks: chart.checks };
}

function roleOf({ build }: Settings): Role {
  const builds = build.puppetcode !== null || build.sources.length > 0 || build.signing_key_file !== null;
  return builds ? 'workstation' : 'node';
}

async function examineSettings(
  config: string | undefined,
  log: Logger,
  chart: Chart,
): Promise<Settings | undefined> {
  const warnings: string[] = [];
  const settings = await chart.attempt('settings', () =>
    loadSettings(config, { ...log, warn: (message) => void warnings.push(message) }),
  );
  if (settings !== undefined) chart.note('settings', ok(`${settings.file} is valid.`));
  chart.note('settings', ...warnings.map((message) => warning(message, 'Correct that line, or remove it.')));
  return settings;
}

/** Returns whether the role's own program, Puppet or git, works. */
async function examinePrograms(
  role: Role | undefined,
  settings: Settings | undefined,
  chart: Chart,
): Promise<boolean> {
  await chart.run('programs', () => checkNode());
  await chart.run('programs', checkLocking);
  if (role === 'workstation') return chart.run('programs', checkGit);
  if (settings === undefined) return false;
  const works = await chart.run('programs', () => checkPuppet(settings));
  await chart.run('programs', () => checkHealthProgram(settings));
  return works;
}

async function examineMachine(patient: Patient, chart: Chart, probe: ProbeRepos | undefined): Promise<void> {
  await chart.run('permissions', () => checkPermissions(patient));
  const hasProgram = await examinePrograms(patient.role, patient.settings, chart);
  await chart.run('disk', () => checkDisk(patient));
  if (patient.role === 'node') await chart.run('state', () => checkNodeState(patient));
  else if (probe === undefined) chart.note('controlRepo', skipped(AGENT_ALONE));
  else if (hasProgram) await checkControlRepos(patient, chart, probe);
  else chart.note('controlRepo', skipped('It cannot be reached without git.'));
}

async function examineStore(patient: Patient, chart: Chart): Promise<void> {
  const store = await chart.attempt('store', () => openStore(patient, patient.role, TIMING));
  try {
    const contact = store && (await chart.attempt('store', () => contactStore(patient, store)));
    if (store !== undefined && contact !== undefined) {
      chart.note('store', ok(`${store.location} can be read.`));
      chart.note('clock', judgeClock(patient, contact));
    }
    if (patient.role === 'node') await examineAsNode(patient, contact && store, chart);
    else if (store !== undefined) await examineAsWorkstation(patient, store, contact !== undefined, chart);
    if (contact === undefined)
      chart.note('channel', skipped('This and the remaining checks need the store.'));
  } finally {
    store?.close();
  }
}
