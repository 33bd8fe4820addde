// `npm test`: sets up a fresh clone, then runs every check. With arguments, it runs jest alone with them.
import { spawn } from 'node:child_process';
import { availableParallelism } from 'node:os';
import { ensureLibraries } from './lib/libraries.js';
import { TEST_PROGRAMS, ensurePrograms } from './lib/programs.js';
import { ROOT, ScriptError, main, say, succeeds } from './lib/run.js';

const npmRun = (script, ...args) => ['run', '--silent', script, '--', ...args];

/** Its output is held back until it ends, so that checks can run side by side. */
function quietCheck(script) {
  return new Promise((resolve, reject) => {
    const child = spawn('npm', npmRun(script), { cwd: ROOT, stdio: ['ignore', 'pipe', 'pipe'] });
    const output = [];
    for (const stream of [child.stdout, child.stderr]) stream.on('data', (chunk) => output.push(chunk));
    child.on('error', reject).on('close', (status) => {
      process.stderr.write(Buffer.concat(output));
      resolve([script, status === 0]);
    });
  });
}

async function staticChecks() {
  say('Running the linter and the type checker beside the tests.');
  return Promise.all(['lint', 'typecheck'].map(quietCheck));
}

function jest(args) {
  // Jest would keep one core for itself. Many tests wait for a server or a time limit, so we take one more than there are.
  const workers = args.length === 0 ? [`--maxWorkers=${Math.min(8, availableParallelism() + 1)}`] : [];
  return ['jest', succeeds('npm', npmRun('jest', ...workers, ...args))];
}

await main(async () => {
  const args = process.argv.slice(2);
  if (process.platform !== 'linux') throw new ScriptError('The tests need Linux. "npm run demo" does not.');
  ensureLibraries();
  ensurePrograms(TEST_PROGRAMS);
  const checking = args.length === 0 ? staticChecks() : [];
  const tested = jest(args);
  const results = [...(await checking), tested];
  say(results.map(([name, passed]) => `${name}: ${passed ? 'passed' : 'FAILED'}`).join('\n'));
  if (results.some(([, passed]) => !passed)) throw new ScriptError('Some checks failed.');
});
