// The guards that a run meets one by one, asked all at once, for "status" and "doctor".
import { existsSync } from 'node:fs';
import { dirname } from 'node:path';
import { ExitCode } from '../basics/errors.js';
import { type Guard, followTrustedLinks, refusalsBy } from '../basics/paths/trusted.js';
import { formatTime } from '../basics/units.js';
import { factAt } from '../facts/paths.js';
import { findPuppet } from '../puppet/installation.js';
import type { Context } from '../settings/context.js';
import { requireTrustedSetting, requireTrustedStoreLinks } from '../settings/paths.js';
import type { Settings } from '../settings/schema.js';
import { requireTrustedKeyring } from '../trust/gnupg.js';
import { requireTrustedHealthProgram } from './health.js';
import { hostKeyFiles } from './hieracrypt/host-key-files.js';
import { requireTrustedHome } from './home.js';
import { findFacter } from './report/facter.js';
import type { Check } from './status.js';

export function keyGuards(settings: Settings): Guard[] {
  const { gpg_disable: unsigned, trusted_keys: trusted } = settings.general;
  const files = trusted.flatMap((key) => ('file' in key ? [key.file] : []));
  return [
    ...files.map((file) => () => requireTrustedSetting(settings, 'general.trusted_keys', file)),
    ...(unsigned || trusted.length > 0 ? [] : [(): void => requireTrustedKeyring(settings)]),
  ];
}

export function nodeGuards(
  settings: Settings,
  { environment, defaultKeys }: { environment?: string; defaultKeys?: string[] } = {},
): Guard[] {
  const { facts, metrics_file: metrics, report_facts: reported, reports } = settings.agent;
  const hostKeys = hostKeyFiles(settings, defaultKeys).filter(existsSync);
  return [
    ...keyGuards(settings),
    () => requireTrustedHome(settings, environment),
    () => findPuppet(settings),
    () => reports && reported.some((name) => factAt(facts, name) === undefined) && findFacter(settings),
    () => requireTrustedHealthProgram(settings),
    ...hostKeys.map((file) => () => requireTrustedSetting(settings, 'agent.host_key', file)),
    () => metrics !== null && followTrustedLinks(dirname(metrics), { origin: 'agent.metrics_file' }),
    () => reports && requireTrustedStoreLinks(settings),
  ];
}

/** What the next run will meet. */
export function warnOfRefusals({ settings, log }: Context): void {
  for (const { message, advice } of refusalsBy(nodeGuards(settings))) log.warn(`${message} ${advice}`);
}

/** A node that may not use its own folder can record nothing there, so its last run would look like the present. */
export function refusedCheck(settings: Settings, now: Date): Check | undefined {
  const [refusal] = refusalsBy([(): void => requireTrustedHome(settings)]);
  if (refusal === undefined) return undefined;
  const { environment, channel } = settings.agent;
  const [time, exitCode] = [formatTime(now), ExitCode.failed] as const;
  const lastError = { message: refusal.message, advice: refusal.advice ?? null, exitCode, time };
  return { time, environment, channel, outcome: 'failed', exitCode, lastContact: null, lastError };
}
