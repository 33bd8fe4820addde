// A user's own repository, used as they would use it: with their configuration, hooks and credentials.
import { GitError, type SimpleGit, simpleGit } from 'simple-git';
import { PupistryError } from '../basics/errors.js';
import { findProgram } from '../basics/program.js';

const SILENCE_LIMIT_MS = 600_000;
/** Inside a git hook these would lead to another repository. */
const OTHER_REPOSITORY = ['GIT_DIR', 'GIT_WORK_TREE', 'GIT_INDEX_FILE', 'GIT_COMMON_DIR'];

/** Any failure of git in `work` is an error that names the directory, which must exist. */
export async function withCheckout<T>(directory: string, work: (git: SimpleGit) => Promise<T>): Promise<T> {
  if (findProgram('git') === undefined)
    throw new PupistryError('Cannot run git: it is not installed, or not on PATH.', {
      advice: 'Install git.',
    });
  try {
    return await work(
      simpleGit({
        baseDir: directory,
        trimmed: true,
        timeout: { block: SILENCE_LIMIT_MS },
        // The library would stop reading 50 ms after git's exit.
        completion: { onExit: false },
        // It guards against a stranger's input, and would drop the user's own GIT_SSH_COMMAND and GIT_ASKPASS.
        allowEnvironment: Object.keys(process.env).filter((name) => !OTHER_REPOSITORY.includes(name)),
        unsafe: { allowAbbreviatedOptions: true },
        // It takes a failure that prints nothing on stderr for a success.
        errors: (error, { exitCode }) =>
          error ?? (exitCode === 0 ? undefined : Buffer.from(`exit code ${exitCode}`)),
      }),
    );
  } catch (cause) {
    if (!(cause instanceof GitError)) throw cause;
    throw new PupistryError(`git failed in ${directory}: ${cause.message.trim()}`, {
      advice: 'Check that "git status" works there.',
      cause,
    });
  }
}
