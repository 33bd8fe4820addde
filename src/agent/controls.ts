// Each control is a file of its own, written without the lock, so that it can be set during a run.
import { rm } from 'node:fs/promises';
import { PupistryError, UsageError } from '../basics/errors.js';
import { syncDirectory } from '../basics/files.js';
import { formatTime, parseDuration } from '../basics/units.js';
import {
  type Disabled,
  type Pin,
  type Trial,
  disabledSchema,
  pinSchema,
  trialSchema,
} from '../format/node-state.js';
import { LONGEST_MESSAGE } from '../format/statement.js';
import type { Context } from '../settings/context.js';
import { type NodeHome, homeExists, nodeHome, openHome } from './home.js';
import { readRecord, readRecordOrNull, writeRecord } from './records.js';
import { describeHolder, operatorName, readHolder } from './run-lock.js';

const DAY = 86_400;
const LONGEST_DISABLE = {
  seconds: 365 * DAY,
  advice: 'Write it as 30m, 2h or 7d, or leave --for out to disable until "pupistry enable".',
};

export async function readDisabled(home: NodeHome, now: Date): Promise<Disabled | null> {
  const reading = await readRecord(home.disabled, disabledSchema);
  if (reading.status === 'missing') return null;
  if (reading.status !== 'found') {
    // The file exists only because someone wanted Puppet kept off this machine.
    return { reason: `${home.disabled} is damaged`, by: 'unknown', since: formatTime(now), until: null };
  }
  const { reason, by, since, until } = reading.value;
  return until !== null && Date.parse(until) <= now.getTime() ? null : { reason, by, since, until };
}

export async function readPin(home: NodeHome): Promise<Pin | 'damaged' | null> {
  const reading = await readRecord(home.pin, pinSchema);
  if (reading.status !== 'found') return reading.status === 'missing' ? null : 'damaged';
  const { version, release, by, since } = reading.value;
  return { version, release, by, since };
}

/** A damaged one has no known end, so it counts as over. */
export async function readTrial(home: NodeHome, now: Date): Promise<Trial | null> {
  const trial = await readRecordOrNull(home.trial, trialSchema);
  return trial !== null && Date.parse(trial.until) > now.getTime() ? trial : null;
}

export function damagedPinError(home: NodeHome): PupistryError {
  return new PupistryError(`This node is pinned, but ${home.pin} is damaged, so it installs nothing.`, {
    advice: 'Run "pupistry pin VERSION" again, or "pupistry unpin".',
  });
}

export async function disableNode(
  { settings, log }: Context,
  options: { reason: string; duration?: string | undefined; now?: Date },
): Promise<Disabled> {
  const { duration, now = new Date() } = options;
  const reason = options.reason.trim();
  if (reason === '' || reason.length > LONGEST_MESSAGE) {
    throw new UsageError(`The reason must have 1 to ${LONGEST_MESSAGE} characters.`, {
      advice: 'Say why, for whoever finds the node disabled: pupistry disable "debugging nginx".',
    });
  }
  const until = duration === undefined ? null : formatTime(timeAfter(now, duration, LONGEST_DISABLE));
  const disabled = { reason, by: operatorName(), since: formatTime(now), until };
  const home = await openHome(settings);
  await readDisabled(home, now); // Refuses to replace a newer format.
  await writeRecord(home.disabled, disabled);
  const holder = await readHolder(home);
  if (holder !== null) {
    log.warn(`A run is in progress: ${describeHolder(holder)}. If its Puppet has started, it will finish.`);
  }
  return disabled;
}

/** Returns what it lifted, or null when the node was not disabled. */
export function enableNode(context: Context, now = new Date()): Promise<Disabled | null> {
  return liftControl(context, 'disabled', (home) => readDisabled(home, now));
}

export async function unpinNode(context: Context, now = new Date()): Promise<Pin | Trial | 'damaged' | null> {
  const pin = await liftControl(context, 'pin', readPin);
  const trial = await liftControl(context, 'trial', (home) => readTrial(home, now));
  return pin ?? trial;
}

async function liftControl<T>(
  { settings }: Context,
  control: 'disabled' | 'pin' | 'trial',
  read: (home: NodeHome) => Promise<T | null>,
): Promise<T | null> {
  if (!(await homeExists(nodeHome(settings.agent.puppetcode)))) return null;
  const home = await openHome(settings);
  const lifted = await read(home);
  await rm(home[control], { force: true });
  await syncDirectory(home.directory);
  return lifted;
}

/** The end of `--for`. */
export function timeAfter(now: Date, duration: string, longest: { seconds: number; advice: string }): Date {
  const seconds = parseDuration(duration) ?? 0;
  if (seconds < 1 || seconds > longest.seconds) {
    throw new UsageError(`--for ${duration} is not a time from 1s to ${longest.seconds / DAY}d.`, {
      advice: longest.advice,
    });
  }
  return new Date(now.getTime() + seconds * 1000);
}
