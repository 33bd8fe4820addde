// One series of commits, through r10k with plain `puppet apply` and through each of our ways of applying. At every step
// all must change the same resources, and `diff --catalog` must have said so beforehand.
import { execFile } from 'node:child_process';
import { mkdirSync, readlinkSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { beforeAll, expect, test } from '@jest/globals';
import { stringify } from 'yaml';
import { USED_MODULES, debianModules } from '../../bench/lib/debian-modules.js';
import { packageFile } from '../../src/basics/package-files.js';
import type { CatalogDiff } from '../../src/preview/diff/result.js';
import { filesIn } from '../agent/support.js';
import { realHost, writeInventory } from '../deploy/support.js';
import { privatePuppet } from '../local/support.js';
import { machine, realPuppet } from '../released/machine.js';
import { gitRepo } from '../support/git.js';
import { scratch, writeFiles } from '../support/scratch.js';
import { startSshd } from '../support/sshd.js';

const STEP_MS = 600_000;
const APP = 'site/app';
const TEMPLATE = '# From <%= file %>\nport = <%= @port %>\n';
const DATA = 'app::port: 8080\napp::greeting: Grüße\n';

const SITE = {
  'environment.conf': 'modulepath = site:modules\n',
  'hiera.yaml': 'version: 5\n',
  'data/common.yaml': DATA,
  'facts/web1.yaml': 'target: /target\n',
  'manifests/site.pp': 'include app\n',
  [`${APP}/templates/app.conf.erb`]: TEMPLATE,
  [`${APP}/files/image`]: 'first',
  [`${APP}/files/conf.d/a`]: 'a',
  [`${APP}/files/conf.d/b`]: 'b',
  [`${APP}/lib/puppet_x/app/place.rb`]: 'APP_PLACE = [__FILE__, __dir__].freeze\n',
  [`${APP}/lib/puppet/functions/app/place.rb`]: `require_relative '../../../puppet_x/app/place'
    Puppet::Functions.create_function(:'app::place') { def place; [__FILE__, *APP_PLACE]; end }\n`,
  [`${APP}/manifests/init.pp`]: `class app (Stdlib::Port $port, String $greeting) {
    $to = $facts['target']
    $own = get_module_path('app')
    $places = [$own, $settings::environmentpath, $settings::modulepath, find_file('app/image'), app::place()]
    File { notify => Exec['restart'] }
    file { "\${to}/app.conf": content => template('app/app.conf.erb') }
    file { "\${to}/places": content => to_json_pretty($places) }
    file { "\${to}/link": ensure => link, target => "\${own}/files/image" }
    file { "\${to}/image": source => 'puppet:///modules/app/image', checksum => mtime }
    file { "\${to}/conf.d": source => "\${own}/files/conf.d", recurse => true, purge => true, checksum => mtime, backup => false }
    file { "\${to}/notes": source => 'puppet:///modules/stdlib/notes', checksum => mtime }
    concat { "\${to}/motd": }
    concat::fragment { 'greeting': target => "\${to}/motd", content => "\${greeting}\\n" }
    ini_setting { 'port': path => "\${to}/app.ini", section => 'app', setting => 'port', value => $port }
    exec { 'restart': command => '/bin/true', refreshonly => true }
  }\n`,
};

/** What Puppet changes, by the notices that it prints. */
function changesIn(output: string, target: string) {
  const notices = output
    .replaceAll(`${target}/`, '')
    .matchAll(/Notice: \/Stage\S*\/([A-Z]\w*\[[^\]]+\])(\/\w+)?: /g);
  return [...new Set([...notices].map(([, resource]) => resource!))].sort();
}

/** The same, as a catalog's differences foretell it. A catalog does not say what will be refreshed. */
function foretold({ groups, errors }: CatalogDiff) {
  expect(errors).toEqual([]);
  const names = groups.flatMap(({ resources }) =>
    resources.flatMap(({ type, title, contents }) => {
      if (/^Concat(::|_)fragment$/i.test(type)) return 'File[motd]';
      if (type === 'Class') return [];
      const paths = contents.length === 0 ? [null] : contents.map(({ path }) => path);
      return paths.map((path) => `${type}[${join(title, path ?? '').replace('/target/', '')}]`);
    }),
  );
  return [...new Set(names)].sort();
}

async function prepare() {
  const modules: Record<string, ReturnType<typeof gitRepo>> = {};
  for await (const { name, files } of debianModules(USED_MODULES.length)) {
    const contents = files.map((file) => [file.path, Buffer.concat(file.chunks)]);
    modules[name] = gitRepo({ ...Object.fromEntries(contents), 'files/notes': 'first' });
  }
  const puppetfile = () =>
    Object.entries(modules)
      .map(
        ([name, { path, git }]) => `mod '${name}', git: '${path}', commit: '${git('rev-parse', 'HEAD')}'\n`,
      )
      .join('');
  const control = gitRepo({ ...SITE, Puppetfile: puppetfile() });
  const general = { gpg_disable: true, store_path: scratch() };
  const sshd = await startSshd();
  const host = realHost(sshd);
  const targets = { r10k: scratch(), node: scratch(), local: scratch(), deploy: host.at('target') };
  mkdirSync(targets.deploy);
  const PATH = realPuppet();
  const ours = (env = {}) => {
    const made = machine(scratch(), packageFile('bin/run.js'), env);
    return made.set({ general, agent: { puppetcode: made.at('code') } });
  };
  const workstation = ours().set({ build: { puppetcode: control.path } });
  const [node, local] = [ours({ PATH }), ours({ PATH })];
  const inventory = writeInventory({ web1: host });

  const r10k = scratch();
  const sources = { site: { remote: control.path, basedir: join(r10k, 'code') } };
  writeFiles(r10k, { 'r10k.yaml': stringify({ cachedir: join(r10k, 'cache'), sources }) });
  const plainArgs = [...privatePuppet(), '--color=false', '--environmentpath', join(r10k, 'code')];
  const env = { ...process.env, LC_ALL: 'C.UTF-8', FACTER_target: targets.r10k };
  const run = (program: string, ...args: string[]) => promisify(execFile)(program, args, { cwd: r10k, env });

  async function output(on: typeof node, way: keyof typeof targets, ...args: string[]) {
    const { code, stderr } = await on.run(...args, '--fact', `target=${targets[way]}`);
    expect({ code, stderr }).toMatchObject({ code: 0 });
    return stderr;
  }

  const ways = {
    async r10k() {
      await run('r10k', 'deploy', 'environment', '--modules', '--config', 'r10k.yaml');
      const { stdout, stderr } = await run(
        'puppet',
        'apply',
        ...plainArgs,
        '--environment',
        'master',
        '-e',
        '',
      );
      return stdout + stderr;
    },
    node: () => output(node, 'node', 'apply'),
    local: () => output(local, 'local', 'apply', '--local', control.path),
    deploy: () =>
      output(workstation, 'deploy', 'deploy', '--all', '--inventory', inventory, '--ssh-config', sshd.config),
  };

  async function applyEverywhere() {
    const entries = Object.entries(ways).map(async ([name, apply]) => {
      const target = targets[name as keyof typeof ways];
      const said = await apply();
      // Each way has an environment path of its own.
      const root = readlinkSync(join(target, 'link')).replace(/\/master\/site\/.*/, '');
      const files = { ...filesIn(target), places: undefined };
      return {
        name,
        changed: changesIn(said, target),
        complaints: said.replaceAll(root, '').match(/\b(warning|error): (?!gpg_disable|Facter:).*/gi) ?? [],
        files: JSON.stringify(files).replaceAll(root, ''),
      };
    });
    const [plain, ...others] = await Promise.all(entries);
    expect(others).toEqual(others.map(({ name }) => ({ ...plain, name })));
    return plain!.changed;
  }

  await workstation.json('build');
  await workstation.json('push', '--skip-check');
  expect(await applyEverywhere()).toEqual(expect.arrayContaining(['File[places]', 'Ini_setting[port]']));
  return { control, modules, puppetfile, workstation, applyEverywhere };
}

type Site = Awaited<ReturnType<typeof prepare>>;
let site: Site;

beforeAll(async () => {
  site = await prepare();
}, STEP_MS);

const commit = (files: Record<string, string | null>) => () => site.control.commit(files);

test.each<[string, () => unknown, string[]]>([
  ['a README', commit({ 'README.md': 'About' }), []],
  ['a template', commit({ [`${APP}/templates/app.conf.erb`]: `${TEMPLATE}more\n` }), ['File[app.conf]']],
  [
    'data',
    commit({ 'data/common.yaml': 'app::port: 8081\napp::greeting: Tschüß\n' }),
    ['File[app.conf]', 'File[motd]', 'Ini_setting[port]'],
  ],
  ['a file that is copied by its time', commit({ [`${APP}/files/image`]: 'later' }), ['File[image]']],
  ['a return to the commit before', () => site.control.git('reset', '--hard', 'HEAD~'), ['File[image]']],
  [
    "a file of a Puppetfile's module",
    () => {
      site.modules.stdlib!.commit({ 'files/notes': 'later' });
      site.control.commit({ Puppetfile: site.puppetfile() });
    },
    ['File[notes]'],
  ],
  [
    "that module's README",
    () => {
      site.modules.stdlib!.commit({ 'README.md': 'About' });
      site.control.commit({ Puppetfile: site.puppetfile() });
    },
    [],
  ],
  [
    'one file removed and one added',
    commit({ [`${APP}/files/conf.d/b`]: null, [`${APP}/files/conf.d/c`]: 'c' }),
    ['File[conf.d/b]', 'File[conf.d/c]'],
  ],
  ['a revert', () => site.control.git('revert', '--no-edit', 'HEAD'), ['File[conf.d/b]', 'File[conf.d/c]']],
])(
  '%s',
  async (_, change, expected) => {
    const { workstation, applyEverywhere } = site;
    change();
    await workstation.json('build');
    const preview = foretold(await workstation.json('diff', '--catalog'));
    await workstation.json('push', '--skip-check');
    const restarted = expected.length === 0 ? [] : ['Exec[restart]'];
    expect({ changed: await applyEverywhere(), preview }).toEqual({
      changed: [...restarted, ...expected],
      preview: expected,
    });
  },
  STEP_MS,
);
