// Lets Puppet reach the evaluator of Connect files, as `data_hash: pupistry::connect`.
import { mkdir, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { answerConnect } from '../connect/answer.js';
import { backendFiles } from './backend.js';
import { type Answerer, LARGEST_QUESTION, replyTo, whileAnswering } from './exchange-server.js';

const CONNECT: Answerer = {
  subject: 'Connect',
  contents: 'Connect files',
  advice: 'Include fewer.',
  answer: answerConnect,
};

/** For a script of ours, which loads pupistry/connect.rb and tells it the socket's path. */
export function whileAnsweringConnect<T>(
  workDirectory: string,
  work: (socketPath: string) => Promise<T>,
): Promise<T> {
  return whileAnswering(CONNECT, workDirectory, work);
}

/** Files for a work directory on any machine, beside those of `factFiles`, whose folder Facter loads. */
export async function connectHookFiles(): Promise<Record<string, string>> {
  return {
    'connect/connect.rb': (await backendFiles())['pupistry/connect.rb'] as string,
    'facter/connect.rb': "require_relative '../connect/connect' if defined?(Puppet)\n",
  };
}

/** For a Puppet on this machine that was handed its facts in this directory. */
export function withConnectHook<T>(workDirectory: string, work: () => Promise<T>): Promise<T> {
  return whileAnsweringConnect(workDirectory, async (socketPath) => {
    const files = { ...(await connectHookFiles()), 'connect/connect-socket': socketPath };
    for (const [name, content] of Object.entries(files)) {
      await mkdir(dirname(join(workDirectory, name)), { recursive: true, mode: 0o700 });
      await writeFile(join(workDirectory, name), content, { mode: 0o600 });
    }
    return work();
  });
}

/** For a question that came from another machine. */
export function replyAboutConnect(question: string): Promise<string> {
  return replyTo(CONNECT, question.length < LARGEST_QUESTION ? question : undefined, (bug) => {
    throw bug;
  });
}
