import { lstat, stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import { nodeHome } from '../agent/home.js';
import { unlessMissing } from '../basics/files.js';
import { redactUrls } from '../basics/redact.js';
import type { Settings } from '../settings/schema.js';
import { type ExaminedMachine, type Finding, failed, ok, warning } from './check.js';
import { findUnwritable, shellWord } from './paths.js';

const STICKY = 0o1000;

export async function checkPermissions({ settings, role }: ExaminedMachine): Promise<Finding[]> {
  const { general, build, agent, file } = settings;
  const keyFiles = general.trusted_keys.flatMap((key) => ('file' in key ? [key.file] : []));
  const secretKey = role === 'node' ? agent.host_key : build.signing_key_file;
  const searches = [
    ...[file, ...keyFiles].map((path) => findTamperable(path, role === 'node')),
    ...(holdsSecrets(settings) ? [findExposed(file, 'credentials', warning)] : []),
    ...(secretKey === null ? [] : [findExposed(secretKey, 'a private key', failed)]),
    role === 'node' ? findNodeFaults(settings) : findUnwritable(general.app_cache, 'general.app_cache'),
  ];
  const findings = (await Promise.all(searches)).flat();
  return findings.length > 0 ? findings : [ok('Settings, keys and directories have safe owners and modes.')];
}

function holdsSecrets({ build, agent }: Settings): boolean {
  const urls = [
    build.puppetcode,
    build.proxy_uri,
    agent.proxy_uri,
    ...build.sources.map(({ remote }) => remote),
  ];
  return (
    [build.secret_access_key, agent.secret_access_key, build.forge_token].some((secret) => secret !== null) ||
    urls.some((url) => url !== null && redactUrls(url) !== url)
  );
}

/** A file that is missing is for the check that uses it to report. */
async function findExposed(path: string, what: string, severity: typeof failed): Promise<Finding[]> {
  const status = await unlessMissing(stat(path));
  if (status?.isFile() !== true || (status.mode & 0o044) === 0) return [];
  // Some systems give host keys to a group of their own.
  const rate = (status.mode & 0o004) === 0 ? warning : severity;
  return [rate(`${path} holds ${what}, and other users can read it.`, `chmod go-rwx ${shellWord(path)}`)];
}

/** Whoever can change the settings or a trusted key chooses what runs. */
async function findTamperable(path: string, onNode: boolean): Promise<Finding[]> {
  const findings: Finding[] = [];
  for (const each of [path, dirname(path)]) {
    const status = await unlessMissing(stat(each));
    if (status === undefined || !(status.isFile() || status.isDirectory())) break;
    // On a workstation, a umask of 002 with a group for each user is common, and harmless.
    const others = status.mode & (onNode ? 0o022 : 0o002);
    if (others !== 0 && !(status.isDirectory() && (status.mode & STICKY) !== 0)) {
      findings.push(failed(`Other users can write to ${each}.`, `chmod go-w ${shellWord(each)}`));
    } else if (process.geteuid?.() === 0 && status.uid !== 0) {
      const message = `${each} belongs to uid ${status.uid}, who so chooses what root runs.`;
      findings.push((onNode ? failed : warning)(message, `chown root ${shellWord(each)}`));
    }
  }
  return findings;
}

async function findNodeFaults({ agent }: Settings): Promise<Finding[]> {
  const { puppetcode, directory } = nodeHome(agent.puppetcode);
  const metrics = agent.metrics_file;
  const unwritable = await findUnwritable(puppetcode, 'agent.puppetcode');
  return [
    ...(/[:$]/.test(puppetcode)
      ? [failed(`Puppet cannot use ${puppetcode}.`, 'Set agent.puppetcode to a path without ":" and "$".')]
      : []),
    ...(unwritable.length > 0
      ? unwritable
      : [...(await findTamperable(puppetcode, true)), ...(await findUnsafeHome(directory))]),
    ...(metrics === null ? [] : await findUnwritable(dirname(metrics), 'agent.metrics_file')),
  ];
}

/** What `apply` refuses. */
async function findUnsafeHome(directory: string): Promise<Finding[]> {
  const status = await unlessMissing(lstat(directory));
  if (status === undefined) return [];
  if (!status.isDirectory())
    return [failed(`${directory} is not a plain directory.`, 'Move it out of the way.')];
  if (status.uid !== process.geteuid?.()) {
    const advice = 'Run Pupistry as that user. If nobody should have made it, remove it.';
    return [failed(`${directory} belongs to another user (uid ${status.uid}).`, advice)];
  }
  if ((status.mode & 0o022) === 0) return [];
  const advice = `Check what it holds, then run: chmod 700 ${shellWord(directory)}`;
  return [failed(`Other users can write to ${directory}.`, advice)];
}
