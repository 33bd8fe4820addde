// Runs on `npm ci`, `npm pack` and an install from git, and leaves bin/run.js runnable.
import '../bin/platform.js';
import { existsSync, mkdirSync, realpathSync, unlinkSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { ROOT, main, run } from './lib/run.js';

const { env } = process;

/**
 * npm prepares a git URL with a second npm, which inherits --global and links its temporary clone into the prefix. The
 * first would then unpack through that link, and delete the clone. So the link gives way to the directory that it replaced.
 */
function dropLinkToClone({ npm_config_global_prefix: prefix, npm_config_cache: cache }) {
  const installed = join(prefix, 'lib/node_modules/pupistry');
  if (!existsSync(installed) || !existsSync(cache)) return;
  const target = realpathSync(installed);
  // A link to a user's own checkout, as `npm link` makes, stays.
  if (target !== realpathSync(ROOT) || !target.startsWith(`${realpathSync(cache)}/`)) return;
  unlinkSync(installed);
  mkdirSync(installed);
}

function hasCompiler() {
  try {
    return Boolean(createRequire(import.meta.url).resolve('esbuild'));
  } catch {
    return false;
  }
}

await main(async () => {
  const isSecondNpm = env._PACOTE_NO_PREPARE_ !== undefined;
  // The first runs this script again, when it packs the clone.
  if (isSecondNpm && env.npm_config_global === 'true') return;
  if (!isSecondNpm && env.npm_config_global_prefix !== undefined) dropLinkToClone(env);
  if (!hasCompiler()) {
    // Stdout is left to npm pack, which prints the name of its file there.
    const here = ['--global=false', '--location=project', '--prefix=.', '--dry-run=false'];
    run('npm', ['ci', ...here, '--include=dev', '--ignore-scripts', '--no-audit'], {
      stdio: ['ignore', 2, 2],
    });
  }
  await import('./compile.js');
});
