// Once bundled, runs the agent with the file system's write calls counted, and strikes at one of them:
//   node interrupted-apply.js count|kill|full OPTIONS_JSON [SETTINGS_FILE POINT]...
// `kill` sends SIGKILL just before that call. `full` fails it, and each later one that needs space, with ENOSPC.
import fs from 'node:fs';
import { dirname, join } from 'node:path';

const [mode, options, ...jobs] = process.argv.slice(2);
const NEED_SPACE = ['open', 'write', 'writeFile', 'mkdir', 'mkdtemp', 'symlink', 'copyFile'];
const NEED_NONE = ['rename', 'unlink', 'rmdir', 'lutimes'];
const { existsSync, writeFileSync } = fs;
let calls = [];
let point = Infinity;

function intercept(name, [path, flags]) {
  if (name === 'open' && (typeof flags !== 'string' || flags === 'r')) return;
  if (name === 'mkdir' && existsSync(path)) return;
  if (name === 'write' && path <= 2) return;
  if (calls.push(name) <= point) return;
  if (mode === 'kill') process.kill(process.pid, 'SIGKILL');
  if (!NEED_SPACE.includes(name)) return;
  throw Object.assign(new Error('ENOSPC: no space left on device'), { code: 'ENOSPC', syscall: name });
}

function watch(owner, key, name) {
  const original = owner[key];
  const watched = (...args) => (intercept(name, args), original(...args));
  if (original) owner[key] = owner === fs.promises ? async (...args) => watched(...args) : watched;
}

for (const name of [...NEED_SPACE, ...NEED_NONE]) {
  watch(fs.promises, name, name);
  if (name !== 'writeFile') watch(fs, `${name}Sync`, name);
}
// A recursive removal goes through these, a file at a time.
for (const name of ['unlink', 'rmdir']) watch(fs, name, name);

/** Changes the file `machine` in two steps, so that a run cut short leaves it matching no release. */
function puppetFor(directory) {
  return async ({ environmentPath, environment }) => {
    const text = fs.readFileSync(join(environmentPath, environment, 'release.txt'), 'utf8');
    for (const content of ['half changed', text])
      writeFileSync(join(directory, 'machine'), content, { flag: 'w' });
    return { failure: text === 'bad' ? 'Failed.' : null, noop: false, counts: null, changed: [], failed: [] };
  };
}

async function main() {
  // Syncing guards against a power cut, not a kill, and on a busy disk it takes most of the time.
  const anyFile = await fs.promises.open(process.execPath);
  Object.getPrototypeOf(anyFile).sync = async () => undefined;
  await anyFile.close();

  const { applyOnce } = await import('../../src/agent/apply.js');
  const { asExpectedError } = await import('../../src/basics/errors.js');
  const { createLogger } = await import('../../src/basics/log.js');
  const { loadSettings } = await import('../../src/settings/load.js');

  const results = [];
  for (let n = 0; n < jobs.length; n += 2) {
    const log = createLogger({ write() {} });
    const settings = await loadSettings(jobs[n], log);
    [calls, point] = [[], Number(jobs[n + 1])];
    const run = applyOnce(
      { settings, log },
      { ...JSON.parse(options), runPuppet: puppetFor(dirname(jobs[n])) },
    );
    const { exitCode, advice } = await run.catch((error) => asExpectedError(error) ?? Promise.reject(error));
    results.push({ calls, exitCode, advice });
  }
  point = Infinity;
  process.stdout.write(JSON.stringify(results));
}

main();
