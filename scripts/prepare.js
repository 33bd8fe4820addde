// Runs on `npm ci`, `npm pack` and an install from git, and leaves bin/run.js runnable.
import { createRequire } from 'node:module';
import { ScriptError, main, run } from './lib/run.js';

/** npm prepares a git URL with a second npm, which inherits -g and installs a link to its temporary clone. */
function wouldLeaveDanglingLink({ env }) {
  const preparingGitUrl = env._PACOTE_NO_PREPARE_ !== undefined;
  return preparingGitUrl && env.npm_config_global === 'true' && env.npm_config_install_links !== 'true';
}

function hasCompiler() {
  try {
    return Boolean(createRequire(import.meta.url).resolve('esbuild'));
  } catch {
    return false;
  }
}

await main(async () => {
  if (wouldLeaveDanglingLink(process)) {
    throw new ScriptError(
      'From a git URL, npm needs one more flag: npm install --global --install-links URL',
    );
  }
  if (!hasCompiler()) {
    // Stdout is left to npm pack, which prints the name of its file there.
    const here = ['--global=false', '--location=project', '--prefix=.', '--dry-run=false'];
    run('npm', ['ci', ...here, '--include=dev', '--ignore-scripts', '--no-audit'], {
      stdio: ['ignore', 2, 2],
    });
  }
  await import('./compile.js');
});
