import { stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import { nodeHome, refuseForeignHome } from '../agent/home.js';
import { keyGuards, nodeGuards } from '../agent/refusals.js';
import { expectedOrThrow } from '../basics/errors.js';
import { unlessMissing } from '../basics/files.js';
import { describeFaults } from '../basics/paths/advice.js';
import { findPathFaults } from '../basics/paths/control.js';
import { type Guard, isRoot, refusalsBy } from '../basics/paths/trusted.js';
import { shellWord } from '../basics/quoting.js';
import { redactUrls } from '../basics/redact.js';
import {
  describeOpenCache,
  requireTrustedCache,
  requireTrustedKeyPath,
  requireTrustedStoreLinks,
  requireTrustedTemplates,
} from '../settings/paths.js';
import type { Settings } from '../settings/schema.js';
import { requireTrustedKeyring } from '../trust/gnupg.js';
import { type ExaminedMachine, type Finding, failed, ok, warning } from './check.js';
import { findUnwritable } from './paths.js';

export async function checkPermissions({ settings, role, environment }: ExaminedMachine): Promise<Finding[]> {
  const { general, build, agent, file } = settings;
  const keyFiles = general.trusted_keys.flatMap((key) => ('file' in key ? [key.file] : []));
  const secretKey = role === 'node' ? agent.host_key : build.signing_key_file;
  const refusals = refusalsBy(
    role === 'node' ? nodeGuards(settings, { environment }) : workstationGuards(settings),
  );
  const openCache = role === 'node' ? undefined : describeOpenCache(settings);
  const searches = [
    ...(holdsSecrets(settings) ? [findExposed(file, 'credentials', warning)] : []),
    ...(secretKey === null ? [] : [findExposed(secretKey, 'a private key', failed)]),
    role === 'node' ? findNodeFaults(settings) : findUnwritable(general.app_cache, 'general.app_cache'),
  ];
  const findings = [
    ...refusals.map(({ message, advice = '' }) => failed(message, advice)),
    ...(openCache === undefined ? [] : [warning(openCache.message, openCache.advice)]),
    ...(isRoot() ? [file] : [file, ...keyFiles]).flatMap((path) => findTamperable(path, role === 'node')),
    ...(await Promise.all(searches)).flat(),
  ];
  return findings.length > 0 ? findings : [ok('Settings, keys and directories have safe owners and modes.')];
}

function workstationGuards(settings: Settings): Guard[] {
  const { signing_key_file: key } = settings.build;
  return [
    ...keyGuards(settings),
    () => requireTrustedCache(settings),
    () => key !== null && requireTrustedKeyPath(settings, 'the signing key', key),
    // Without pinned keys, the keyring is among the guards above.
    () => key === null && settings.general.trusted_keys.length > 0 && requireTrustedKeyring(settings),
    () => requireTrustedTemplates(settings),
    () => requireTrustedStoreLinks(settings),
  ];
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

/** What is used though others control it: settings that --config names, and the files of a user who is not root. */
function findTamperable(path: string, onNode: boolean): Finding[] {
  const faults = findPathFaults(path).filter(({ kind }) => kind !== 'unclaimed');
  if (faults.length === 0) return [];
  const { reason, instead = '', mend = instead } = describeFaults(path, faults);
  const isGrave = (onNode && isRoot()) || faults.some(({ kind }) => kind === 'everyone');
  return [(isGrave ? failed : warning)(`Whoever controls ${path} chooses what runs, and ${reason}.`, mend)];
}

async function findNodeFaults({ agent }: Settings): Promise<Finding[]> {
  const { puppetcode } = agent;
  const metrics = agent.metrics_file;
  const unwritable = await findUnwritable(puppetcode, 'agent.puppetcode');
  return [
    ...(/[:$]/.test(puppetcode)
      ? [failed(`Puppet cannot use ${puppetcode}.`, 'Set agent.puppetcode to a path without ":" and "$".')]
      : []),
    ...(unwritable.length > 0 ? unwritable : await findForeignHome(puppetcode)),
    ...(metrics === null ? [] : await findUnwritable(dirname(metrics), 'agent.metrics_file')),
  ];
}

function findForeignHome(puppetcode: string): Promise<Finding[]> {
  return refuseForeignHome(nodeHome(puppetcode)).then(
    () => [],
    (error: unknown) => {
      const { message, advice = '' } = expectedOrThrow(error);
      return [failed(message, advice)];
    },
  );
}
