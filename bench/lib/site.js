// The benchmark's site: a control repo with the branches master, env_1, env_2 and so on, and a repository for each module.
import { mkdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../../scripts/lib/run.js';
import { debianModules, sha256 } from './debian-modules.js';
import { startGitServer } from './git-server.js';
import { run } from './measure.js';
import {
  annotatedTag,
  commit,
  createRepository,
  extendRepository,
  fileOf,
  filesBelow,
  git,
  lightTag,
} from './repository.js';

export const CHANGED_FILE = 'hieradata/common.yaml';
export const STANDARD_SIZE = { modules: 60, environments: 10 };
const CONTROL_FILES = join(ROOT, 'bench/control-repo');
const LOCK_FILE = 'pupistry.lock';
const NODES = 40;
const HELD_BACK = 3;

const numbersUpTo = (last) => Array.from({ length: last }, (_, n) => n + 1);
const declaration = (name, base, pin) =>
  `mod '${name}',\n  :git => '${base}/modules/${name}.git',\n  ${pin}\n`;

/** Three commits: v1.0.0, v1.1.0 and the tip of master. */
function moduleHistory({ name, files }) {
  const edited =
    files.find(({ path }) => path === 'manifests/init.pp') ??
    files.find(({ path }) => /\.(pp|rb)$/.test(path));
  function release(version) {
    const changes = [fileOf('RELEASE', `${name} ${version}\n`)];
    if (edited !== undefined) {
      const content = Buffer.concat([...edited.chunks, Buffer.from(`\n# release ${version}\n`)]);
      changes.push(fileOf(edited.path, content, edited.mode));
    }
    return commit({ message: `Release ${version}`, files: changes });
  }
  const first = commit({ message: 'Release 1.0.0', files });
  return [first, lightTag('v1.0.0'), release('1.1.0'), annotatedTag('v1.1.0'), release('1.2.0-dev')];
}

/** One module in ten follows a branch, and one in ten is pinned to a commit. Each env_N holds three back at v1.0.0. */
function puppetfile(modules, base, environment) {
  const held = new Set();
  for (let n = 0; environment > 0 && held.size < HELD_BACK; n += 1) {
    held.add(parseInt(sha256(`${environment}/${n}`).slice(0, 8), 16) % modules.length);
  }
  function pin({ commitId }, n) {
    if (held.has(n)) return ":tag => 'v1.0.0'";
    if (n % 10 === 9) return ":branch => 'master'";
    return n % 10 === 4 ? `:commit => '${commitId}'` : ":tag => 'v1.1.0'";
  }
  return fileOf(
    'Puppetfile',
    modules.map((module, n) => declaration(module.name, base, pin(module, n))).join('\n'),
  );
}

function controlHistory(modules, base, environments) {
  const nodeData = numbersUpTo(NODES).map((n) =>
    fileOf(
      `hieradata/nodes/web${n}.example.com.yaml`,
      `---\nprofile::app::token: '${sha256(`web${n}`)}'\nprofile::base::motd:\n  - Web server ${n}\n`,
    ),
  );
  const common = readFileSync(join(CONTROL_FILES, CHANGED_FILE), 'utf8');
  const branches = numbersUpTo(environments - 1).map((n) => {
    const branch = `env_${n}`;
    const files = [
      puppetfile(modules, base, n),
      fileOf(CHANGED_FILE, common.replace('label: master', `label: ${branch}`)),
    ];
    return commit({ branch, from: 'refs/heads/master', message: `Create ${branch}`, files });
  });
  const files = [...filesBelow(CONTROL_FILES), ...nodeData, puppetfile(modules, base, 0)];
  return [commit({ message: 'Create the site', files }), ...branches];
}

/** Writes the repositories into `directory`. `base` is the URL by which the Puppetfiles name that folder. */
export async function writeSite(directory, base, { modules: count, environments }) {
  const modules = [];
  for await (const module of debianModules(count)) {
    const repository = join(directory, 'modules', `${module.name}.git`);
    await createRepository(repository, moduleHistory(module));
    modules.push({
      name: module.name,
      commitId: (await git(repository, 'rev-parse', 'v1.1.0^{commit}')).trim(),
    });
  }
  await createRepository(join(directory, 'control.git'), controlHistory(modules, base, environments));
}

export function openSite(directory, base) {
  const control = join(directory, 'control.git');
  const textOf = (branch, path) => git(control, 'show', `${branch}:${path}`);
  const branches = async () => (await git(control, 'branch', '--format=%(refname:short)')).trim().split('\n');
  async function edit(branch, path, change) {
    const files = [fileOf(path, change(await textOf(branch, path)))];
    await extendRepository(control, [
      commit({ branch, from: `refs/heads/${branch}^0`, message: `Change ${path}`, files }),
    ]);
  }
  return {
    url: `${base}/control.git`,
    changeOneLine: () =>
      edit('master', CHANGED_FILE, (text) => text.replace(/(?<=::revision: )\d+/, (old) => Number(old) + 1)),
    /** What the file that `changeOneLine` changes holds now, on master. */
    changedText: () => textOf('master', CHANGED_FILE),

    /** Commits to every branch what `lock(checkout)` leaves in a checkout of it. */
    async lockBranches(lock) {
      const checkout = join(directory, 'checkout');
      await run(['git', 'clone', '--quiet', control, checkout]);
      for (const branch of await branches()) {
        await run(['git', 'checkout', '--quiet', branch], { cwd: checkout });
        await lock(checkout);
        const files = [fileOf(LOCK_FILE, readFileSync(join(checkout, LOCK_FILE)))];
        rmSync(join(checkout, LOCK_FILE));
        await extendRepository(control, [
          commit({ branch, from: `refs/heads/${branch}^0`, message: 'Lock the modules', files }),
        ]);
      }
    },

    /** Adds a module to every environment. */
    async addModule(name, files) {
      await createRepository(join(directory, 'modules', `${name}.git`), [
        commit({ message: `Create ${name}`, files }),
      ]);
      const added = declaration(name, base, ":branch => 'master'");
      for (const branch of await branches()) await edit(branch, 'Puppetfile', (text) => `${text}\n${added}`);
    },
  };
}

/** A new site, with a git server of its own. Each connection waits for `hold`. */
export async function serveSite(directory, cleanUps, size, hold) {
  mkdirSync(directory, { recursive: true });
  const base = await startGitServer(directory, cleanUps, hold);
  await writeSite(directory, base, size);
  return { ...openSite(directory, base), environments: size.environments };
}
