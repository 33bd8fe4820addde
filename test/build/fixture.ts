import { execFileSync } from 'node:child_process';
import {
  appendFileSync,
  lstatSync,
  mkdirSync,
  readFileSync,
  readdirSync,
  readlinkSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { fetchParts } from '../../src/artifact/fetch-parts.js';
import { type BuildOptions, build } from '../../src/build/build.js';
import { findEnvironment, placements } from '../../src/format/environment-layout.js';
import { readLastBuild } from '../../src/workstation/last-build.js';
import { unpackEnvironment } from '../environment/support.js';
import { testContext } from '../support/context.js';
import { gitRepo } from '../support/git.js';
import { scratch } from '../support/scratch.js';

export type Repo = ReturnType<typeof gitRepo>;

/** A Puppetfile line for a git module. */
export function mod(name: string, source: string | Repo, options = '') {
  return `mod '${name}', :git => '${typeof source === 'string' ? source : source.path}'${options && `, ${options}`}\n`;
}

/** Commits to a branch made from master, and goes back to master. */
export function addBranch(repo: Repo, name: string, changes: Parameters<Repo['commit']>[0] = {}) {
  repo.git('checkout', '--quiet', '-B', name, 'master');
  const commit = repo.commit(changes, `Start ${name}`);
  repo.git('checkout', '--quiet', 'master');
  return commit;
}

/** Commits a submodule at the other repo's HEAD, without checking it out. */
export function addSubmodule(repo: Repo, path: string, url: string, other: Repo, more = '') {
  mkdirSync(join(repo.path, path), { recursive: true });
  appendFileSync(
    join(repo.path, '.gitmodules'),
    `[submodule "${path}"]\n\tpath = ${path}\n\turl = ${url}\n${more}\n`,
  );
  repo.git('update-index', '--add', '--cacheinfo', `160000,${other.git('rev-parse', 'HEAD')},${path}`);
  return repo.commit();
}

/** A workstation with a cache of its own. */
export function builder(control: string | Repo | null, settings = {}, general = {}, directory = scratch()) {
  const puppetcode = typeof control === 'string' ? control : control?.path;
  const context = testContext({ build: { puppetcode, ...settings }, general }, directory);
  const last = () => readLastBuild(context.settings);
  const layout = async (environment = 'master') => findEnvironment((await last()).index, environment)!;

  /** The directory that a node lays out. */
  async function onNode(environment = 'master') {
    const [parts, destination] = [scratch(), join(scratch(), environment)];
    const needed = placements(await layout(environment)).map(({ part }) => part);
    await fetchParts(await last(), needed, parts, context.log);
    await unpackEnvironment(await layout(environment), parts, destination);
    return destination;
  }

  /** The `puppetcode` directory that GNU tar makes, without a word of complaint. */
  async function untarred() {
    const directory = scratch();
    const script = 'tar --extract --gzip --preserve-permissions --file "$0" 2>&1';
    const said = execFileSync('sh', ['-c', script, (await last()).tarballFile], {
      cwd: directory,
      encoding: 'utf8',
    });
    if (said !== '') throw new Error(said);
    return join(directory, 'puppetcode');
  }

  return {
    ...context,
    cache: context.settings.general.app_cache,
    build: (options?: BuildOptions) => build(context, options),
    last,
    layout,
    onNode,
    untarred,
    /** Builds, and gives each module's commit by its name. */
    async pins(environment = 'master') {
      await build(context);
      return Object.fromEntries(
        (await layout(environment)).modules.map(({ name, resolved }) => [name, resolved]),
      );
    },
    /** Builds, and gives the error's message with its advice. */
    failure: (options?: BuildOptions) =>
      build(context, options).then(
        () => Promise.reject(new Error('The build succeeded.')),
        (error) => `${error.message}\n${error.advice ?? ''}`,
      ),
  };
}

/** Every path with its kind, mode and bytes. Links to shared modules are followed. */
export function snapshot(directory: string, ignored = /^$/, prefix = ''): Record<string, string> {
  const found: Record<string, string> = {};
  for (const name of readdirSync(directory)) {
    const [file, path] = [join(directory, name), prefix + name];
    if (ignored.test(path)) continue;
    const target = lstatSync(file).isSymbolicLink() ? readlinkSync(file) : undefined;
    if (target !== undefined && !target.includes('../shared-modules/')) {
      found[path] = `-> ${target}`;
      continue;
    }
    const status = statSync(file);
    const mode = (status.mode & 0o7777).toString(8);
    if (status.isFile()) found[path] = `${mode} ${readFileSync(file, 'latin1')}`;
    else Object.assign(found, { [path]: `${mode}/` }, snapshot(file, ignored, `${path}/`));
  }
  return found;
}

/** Writes an object that git's own commands would not. */
export function rawObject(repo: Repo, type: string, content: string | Buffer) {
  const args = ['-C', repo.path, 'hash-object', '-w', '--literally', '-t', type, '--stdin'];
  return execFileSync('git', args, { input: content, encoding: 'utf8', env: process.env }).trim();
}

export function rawTree(repo: Repo, items: [mode: string, name: string | Buffer, id: string][]) {
  const pieces = items.flatMap(([mode, name, id]) => [
    Buffer.from(`${mode} `),
    Buffer.from(name),
    Buffer.of(0),
    Buffer.from(id, 'hex'),
  ]);
  return rawObject(repo, 'tree', Buffer.concat(pieces));
}

export function commitTree(repo: Repo, tree: string) {
  repo.git('update-ref', 'refs/heads/master', repo.git('commit-tree', '-m', 'Odd tree', tree));
}

export async function withVariables<T>(variables: Record<string, string>, work: () => Promise<T>) {
  const before = { ...process.env };
  Object.assign(process.env, variables);
  try {
    return await work();
  } finally {
    for (const name of Object.keys(variables)) delete process.env[name];
    Object.assign(process.env, before);
  }
}

export function withGitConfig<T>(text: string, work: () => Promise<T>) {
  const home = scratch();
  const file = join(home, '.gitconfig');
  writeFileSync(file, text);
  // Git before 2.32 looks only in HOME.
  return withVariables({ GIT_CONFIG_GLOBAL: file, HOME: home }, work);
}

/** The commands that reached a remote through git's transport. */
export async function gitCommands(work: () => Promise<unknown>) {
  const trace = join(scratch(), 'trace');
  await withVariables({ GIT_TRACE: trace }, work);
  return [...readFileSync(trace, 'utf8').matchAll(/built-in: git (ls-remote|fetch) /g)]
    .map(([, name]) => name)
    .sort();
}
