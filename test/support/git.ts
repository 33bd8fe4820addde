import { execFileSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { scratch, writeFiles } from './scratch.js';

const AUTHOR = {
  GIT_AUTHOR_NAME: 'Test',
  GIT_AUTHOR_EMAIL: 'test@example.invalid',
  GIT_AUTHOR_DATE: '2024-01-01T00:00:00Z',
  GIT_COMMITTER_NAME: 'Test',
  GIT_COMMITTER_EMAIL: 'test@example.invalid',
  GIT_COMMITTER_DATE: '2024-01-01T00:00:00Z',
};

/** A real repository on branch master, with one commit if files are given. */
export function gitRepo(files?: Record<string, string | Buffer>, path = scratch()) {
  const git = (...args: string[]) =>
    execFileSync('git', ['-C', path, ...args], {
      env: { ...process.env, ...AUTHOR },
      encoding: 'utf8',
      stdio: 'pipe',
    }).trim();

  /** Commits the work tree with these changes (null deletes), and returns the commit. */
  function commit(changes: Record<string, string | Buffer | null> = {}, message = 'Change') {
    for (const [file, content] of Object.entries(changes)) {
      if (content === null) rmSync(join(path, file), { recursive: true });
      else writeFiles(path, { [file]: content });
    }
    git('add', '--all', '--force');
    git('commit', '--quiet', '--allow-empty', '--message', message);
    return git('rev-parse', 'HEAD');
  }

  git('init', '--quiet', '--initial-branch=master');
  if (files) commit(files);
  return { path, git, commit };
}
