import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from '../../basics/log.js';
import type { GitResult } from './run-git.js';

/** How sshd past its MaxStartups, and a hosting service past its rate, turn a client away. */
const BUSY =
  /exchange_identification|connection (reset|closed) by \S+ port|banner exchange|(returned error:|HTTP) 429/i;
const PASSING_FAULT =
  /connection (reset|closed)|(returned error:|HTTP) 5\d\d|RPC failed|empty reply|temporary failure/i;

const PAUSES_MS = [300, 1000, 2000, 4000, 8000, 8000, 8000];
const RETRIES_AFTER_FAULT = 2;

function mayPass({ complaint }: GitResult): boolean {
  return BUSY.test(complaint) || PASSING_FAULT.test(complaint);
}

/** The pauses are of random length, so that builders which were turned away together do not return together. */
export async function retrying(
  subject: string,
  log: Logger,
  attempt: () => Promise<GitResult>,
): Promise<GitResult> {
  for (let retries = 0; ; retries += 1) {
    const result = await attempt();
    const pause = PAUSES_MS[retries];
    if (result.ok || pause === undefined || !mayPass(result)) return result;
    if (retries >= RETRIES_AFTER_FAULT && !BUSY.test(result.complaint)) return result;
    const news = `Trying ${subject} again: ${result.complaint}.`;
    if (retries === RETRIES_AFTER_FAULT + 1) log.info(news);
    else log.debug(news);
    await sleep(pause * (0.5 + Math.random()));
  }
}
