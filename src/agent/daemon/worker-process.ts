import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { ExitCode, PupistryError, RefusedError, UsageError, messageOf } from '../../basics/errors.js';
import { packageFile } from '../../basics/package-files.js';
import type { NodeProblem } from '../../format/node-state.js';
import type { Answer, JobName, Jobs } from './jobs.js';

/** Beyond agent.daemon_stop_timeout: time to end Puppet, record the run and send a report. */
const TIDY_SECONDS = 30;

/** Each job gets a process of its own, so that its memory is given back and its crash is not the daemon's. */
export async function workInChild<Name extends JobName>(
  name: Name,
  given: Jobs[Name]['given'],
  stop: AbortSignal,
): Promise<Jobs[Name]['reply']> {
  const limit = ('settings' in given ? given.settings.agent.daemon_stop_timeout : 0) + TIDY_SECONDS;
  let answer: Answer | undefined;
  let ending: string;
  try {
    // The lock's note tells the daemon from a person by "--daemon". A session of its own keeps Ctrl-C away.
    const child = fork(packageFile('bin/daemon-worker.js'), [name, '--daemon'], {
      env: process.env,
      execArgv: [],
      detached: true,
      serialization: 'advanced',
      stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
    });
    child.on('message', (message) => (answer = message as Answer));
    // If it cannot be sent, the worker has died, and its ending says more.
    child.once('spawn', () => child.send({ name, given }, () => undefined));
    ending = await waitForEnd(child, stop, limit);
  } catch (cause) {
    throw new PupistryError(`Cannot start the daemon's worker: ${messageOf(cause)}.`, { cause });
  }
  if (answer === undefined) {
    throw new PupistryError(`The daemon's worker ended early, with ${ending}.`, {
      advice:
        'If nobody stopped it, look above for its last words, and check that this node has memory free.',
    });
  }
  if ('problem' in answer) throw errorFrom(answer.problem);
  return answer.reply;
}

async function waitForEnd(child: ChildProcess, stop: AbortSignal, stopSeconds: number): Promise<string> {
  let timer: NodeJS.Timeout | undefined;
  const passOn = (): void => {
    child.kill('SIGTERM');
    timer = setTimeout(() => child.kill('SIGKILL'), stopSeconds * 1000);
  };
  if (stop.aborted) passOn();
  else stop.addEventListener('abort', passOn);
  try {
    const [code, signal] = (await once(child, 'close')) as [number | null, string | null];
    return signal ?? `exit code ${code}`;
  } finally {
    clearTimeout(timer);
    stop.removeEventListener('abort', passOn);
  }
}

function errorFrom({ message, advice, exitCode }: NodeProblem): PupistryError {
  const Kind =
    exitCode === ExitCode.usage ? UsageError : exitCode === ExitCode.refused ? RefusedError : PupistryError;
  return new Kind(message, { advice: advice ?? undefined });
}
