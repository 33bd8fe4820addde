// Runs every command that has --json, in states that bring out its optional keys. Recorded once with a8ac3b8, and
// repeated with today's code. A step may be mended when the tests' support changes, but never dropped.
import { chmodSync, copyFileSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { startForge } from '../support/forge.js';
import { scratch, writeFiles } from '../support/scratch.js';
import { type Machine, machine, realPuppet, standInPuppet } from './machine.js';
import { newSite, testKey } from './new-site.js';
import { FIXTURES, made, openSite } from './open-site.js';
import { type Outputs, keysOf } from './surface.js';

const { versions, keys } = made;

interface StepOptions {
  /** Arguments that differ from run to run, or hold spaces, and so are no part of the step's name. */
  more?: string[];
  cwd?: string;
  /** The keys to keep, where the others describe the machine. */
  only?: RegExp;
}

function recorder() {
  const outputs: Outputs = {};

  function note(name: string, exitCode: number | null, stdout: string, only = /./) {
    if (name in outputs) throw new Error(`Two steps are named ${name}.`);
    const printed = JSON.parse(stdout);
    const kept = Object.entries(keysOf(printed)).filter(([path]) => only.test(path));
    outputs[name] = { exitCode, keys: Object.fromEntries(kept) };
    return printed;
  }

  /** The name is the command line, and then any remark after a #. */
  async function step(on: Machine, name: string, { more = [], cwd, only }: StepOptions = {}) {
    const args = name.split(' # ')[0].split(' ');
    const { code, stdout, stderr } = await on.start([...args, ...more, '--json'], cwd).finished;
    if (stdout === '') throw new Error(`${name} printed nothing, and exited ${code}:\n${stderr}`);
    return note(name, code, stdout, only);
  }

  return { outputs, note, step };
}

type Tour = (program: string, recorder: ReturnType<typeof recorder>) => Promise<void>;

/** Waits for a command that is running to get somewhere, or else to end. */
async function until(happened: () => boolean, { child }: ReturnType<Machine['start']>) {
  while (!happened() && child.exitCode === null && child.signalCode === null) await sleep(25);
}

const publishing: Tour = async (program, { step }) => {
  const { at, workstation, commit } = openSite(program);
  workstation.set({ build: { expire_after: '30d' } });
  for (const name of [
    'verify',
    'show',
    'show --channel latest',
    'bootstrap',
    'bootstrap --publish',
    'packer',
  ])
    await step(workstation, name);
  await step(workstation, 'diff --show-data', { more: [versions.one, versions.two] });
  await step(workstation, 'rollout 50 -m wider');
  await step(workstation, 'renew -m again');
  await step(workstation, 'freeze incident');
  await step(workstation, 'push # frozen');
  await step(workstation, 'channels');
  await step(workstation, 'rollout --abort # frozen');
  await step(workstation, 'rollback # frozen');
  await step(workstation, 'thaw');
  await step(workstation, 'push --rollout 10 --where role=web -m five');
  await step(workstation, 'rollout --finish');
  await step(workstation, 'push # nothing new');
  await step(workstation, 'promote latest canary --rollout 20 --where role=web -m five');
  await step(workstation, 'rollout --abort --channel canary');
  await step(workstation, 'rollback --environment production -m back');

  commit('six');
  await step(workstation, 'build --from', { more: [at('git/control'), '--environment', 'production'] });
  await step(workstation, 'push --force --skip-check # a working tree');
  await step(workstation, 'history --limit 0');
  await step(workstation, 'prune --keep 1 --dry-run');
  await step(workstation, 'prune --keep 1');

  const pinned = ['--sign-with', at('keys/test-only-pinned.asc')];
  const { publicKeyFile } = await step(workstation, 'keys generate --output new.asc --expires 30d');
  await step(workstation, 'keys add --expires 30d', { more: [publicKeyFile, ...pinned] });
  await step(workstation, 'keys renew', { more: pinned });
  await step(workstation.set({ general: { trusted_keys: [keys.pinned, publicKeyFile] } }), 'keys list');

  writeFileSync(at('store/channels/canary.json'), 'damaged');
  rmSync(at('store/manifest.latest.yaml'));
  for (const name of [
    'verify',
    'channels',
    'history --channel canary',
    'renew',
    'freeze again',
    'thaw -m over',
  ])
    await step(workstation, `${name} # damaged`);
  await step(workstation, 'keys remove # damaged', { more: [keys.listed, ...pinned] });
  await step(workstation, 'push --no-such-flag');
  await step(workstation.set({ build: { links: 'neither' } }), 'build # bad settings');
};

const nodes: Tour = async (program, { step, note }) => {
  const { at, workstation, node, commit } = openSite(program);
  const [web1, db1, legacy1, worker1] = ['web1', 'db1', 'legacy1', 'worker1'].map(node);
  workstation.set({ build: { expire_after: '30d' } });
  await step(db1, 'status # held');
  await step(db1, 'status --runs');
  await step(legacy1, 'status # pinned');
  await step(web1, 'apply --minimal');
  await step(web1, 'apply --noop');
  await step(web1, 'apply');
  await step(legacy1, 'apply # pinned');
  await step(worker1, 'disable swap --for 2h');
  await step(worker1, 'apply # disabled');
  await step(worker1, 'status # disabled');
  writeFileSync(at('store/reports/odd.json'), 'damaged');
  await step(workstation, 'fleet');
  await step(workstation, 'fleet --forget odd nobody');
  await step(workstation, 'fleet --wait --where role=web');
  await step(worker1, 'enable');
  await step(legacy1, 'unpin');
  await step(legacy1, 'pin');

  writeFileSync(web1.at('wait'), '');
  const runs = web1.applied().length;
  const daemon = web1.set({ agent: { daemon_frequency: 1 } }).start(['apply', '--daemon', '--json']);
  try {
    await until(() => web1.applied().length > runs, daemon);
    while ((await web1.json('status')).running?.childPid === null) await sleep(25);
    await step(web1, 'status # running');
    rmSync(web1.at('wait'));
    await until(() => daemon.output.stdout.includes('\n'), daemon);
  } finally {
    daemon.child.kill('SIGTERM');
  }
  const { code, stdout } = await daemon.finished;
  note('apply --daemon', code, stdout.split('\n')[0]);

  const { agent } = await workstation.json('bootstrap', '--publish');
  commit('bad');
  await workstation.json('build');
  await workstation.json('push', '--skip-check');
  await step(web1, 'apply --manifest manifests/site.pp # fails');
  await step(db1, 'apply # rolls back');
  await step(web1, 'status # failed');
  await step(web1, 'status --runs # failed');
  await step(workstation, 'fleet --wait # fails');
  await workstation.json('freeze', 'incident');
  await step(db1, 'apply # frozen');
  await step(db1, 'status # frozen');
  copyFileSync(join(FIXTURES, 'earlier-latest.json'), at('store/channels/latest.json'));
  await step(worker1, 'apply # refused');
  await step(worker1, 'status # refused');
  await step(workstation, 'fleet # refused');
  await step(web1, 'seal');

  // Only an agent that the bootstrap script installed upgrades itself.
  copyFileSync(join(dirname(program), '../dist/agent.mjs'), (web1.program = web1.at('agent.mjs')));
  await step(web1, 'upgrade --agent', { more: [agent.sha256] });
  rmSync(at('store'), { recursive: true });
  await step(legacy1, 'apply # no store');
};

const building: Tour = async (program, { step }) => {
  const site = await newSite('directory');
  const { control, module, commit } = site;
  const forge = await startForge();
  const needs = [
    { name: 'example/base', version_requirement: '>= 2.0.0' },
    { name: 'example/absent', version_requirement: '>= 1.0.0' },
  ];
  forge.publish('example-app', '1.0.0', {
    'metadata.json': JSON.stringify({ name: 'example-app', version: '1.0.0', dependencies: needs }),
  });
  for (const version of ['1.0.0', '1.1.0', '2.0.0']) forge.publish('example-base', version);
  forge.deprecate('example-app', 'Replaced', 'example-other');
  const workstation = site.workstation(program).set({ build: { forge_url: forge.url } });
  const Puppetfile = (base: string) =>
    `mod 'motd', git: 'file://${module.path}', tag: 'v1.0.0'\nmod 'example-app', '1.0.0'\nmod 'example-base', '${base}'\n`;

  await step(workstation, 'init control');
  for (const branch of ['staging', 'old']) control.git('branch', branch);
  commit('one', { Puppetfile: Puppetfile('1.1.0'), gone: 'text\n', binary: Buffer.from([0, 1]) });
  await step(workstation, 'build');
  await step(workstation, 'diff # nothing published');
  await step(workstation, 'push');
  await step(workstation, 'puppetfile', { more: [join(control.path, 'Puppetfile')] });

  control.git('branch', '--move', 'old', 'new');
  control.git('switch', '--quiet', 'staging');
  control.commit({ Puppetfile: "mod 'example-absent', '1.0.0'\n" });
  control.git('switch', '--quiet', 'production');
  commit('two', {
    Puppetfile: Puppetfile('1.0.0'),
    gone: null,
    added: 'text\n',
    binary: Buffer.from([0, 2]),
  });
  await step(workstation, 'build # broken');
  await step(workstation, 'build --keep-going');
  await step(workstation, 'diff');
  await step(workstation, 'diff --stat');
  await step(workstation, 'show');
  await step(workstation, 'outdated');
  await step(workstation, 'build --environment production --environment old');
  rmSync(module.path, { recursive: true });
  await step(workstation, 'outdated # a remote is gone');

  // An ssh that stays on this machine, and a host whose Puppet is the stand-in.
  const bin = scratch();
  writeFiles(bin, { ssh: '#!/bin/sh\nfor last; do :; done\nexec sh -c "$last"\n' });
  chmodSync(join(bin, 'ssh'), 0o755);
  const PATH = standInPuppet();
  const defaults = { environment: 'production', puppet: `${PATH.split(':')[0]}/puppet`, work_dir: scratch() };
  const hosts = { 'web1.invalid': {}, 'web2.invalid': { puppet: join(bin, 'absent') } };
  writeFileSync(workstation.at('hosts.yaml'), JSON.stringify({ defaults, hosts }));
  const deployer = machine(workstation.at(), program, { PATH: `${bin}:${PATH}` });
  await step(deployer, 'deploy --inventory hosts.yaml --all --parallel 1');
};

const hieracrypt: Tour = async (program, { step }) => {
  const { workstation, control, commit } = openSite(program);
  workstation.set({ build: { hieracrypt_public: ['hieradata/common.yaml'] } });
  const more = ['--key', testKey('age.pub')];
  await step(workstation, 'hieracrypt --add db2 --fact role=db', { more, cwd: control.path });
  const factless = `${readFileSync(more[1], 'utf8')}{}\n`;
  commit('six', { 'hieradata/roles/unused.yaml': 'secret: for none\n', 'hieracrypt/nodes/bare': factless });
  await step(workstation, 'hieracrypt --list');
  await step(workstation, 'hieracrypt --explain web1');
  await step(workstation, 'hieracrypt --explain bare');
  await step(workstation, 'hieracrypt --explain hieradata/roles/db.yaml');
  await step(workstation, 'hieracrypt --explain hieradata/common.yaml');
};

const withPuppet: Tour = async (program, { step }) => {
  const site = await newSite('directory', realPuppet());
  const workstation = site.workstation(program);
  const node = site.node(program, 'web1').set({ agent: { host_key: testKey('ssh-ed25519') } });
  const target = join(scratch(), 'target');
  const manifest = (text: string, more: string) => `notify { 'kept': message => '${text}' }
file { '${target}': source => 'puppet:///modules/site/tree', recurse => true, source_permissions => use }
file { '${target}.txt': content => "${text}\\n" }
${more}
`;
  const facts = { 'facts/web1.yaml': 'role: web\n', 'facts/db1.yaml': 'role: db\n' };
  const script = 'modules/site/files/tree/script';
  const first = { ...facts, [script]: 'one\n', 'manifests/site.pp': manifest('one', "notify { 'gone': }") };
  await site.publish(workstation, 'one', { files: first });
  await step(node, 'facts --fact role=web', { only: /^\.(role|clientcert|kernel|os|os\.family)$/ });
  await step(node, 'hieracrypt --generate');
  await step(node, 'doctor');
  await step(site.workstation(program).set({ build: { signing_key_file: 'absent' } }), 'doctor # no key');
  await step(workstation, 'lookup secret --node web1 --explain');

  chmodSync(join(site.control.path, script), 0o755);
  const failing = "notify { 'added': }\nif $facts['role'] == 'db' { include motd::broken }";
  site.module.commit({ 'manifests/broken.pp': "class motd::broken { fail('Not for databases') }\n" });
  site.module.git('tag', '--force', 'v1.1.0');
  site.commit('two', {
    Puppetfile: `mod 'motd', git: 'file://${site.module.path}', tag: 'v1.1.0'\n`,
    [script]: 'two\n',
    'modules/site/files/tree/binary': Buffer.from([0, 1]),
    'modules/site/manifests/unused.pp': 'class site::unused { ] }\n',
    'facts/web1.yaml': 'role: web\nnew: fact\n',
    'manifests/site.pp': manifest('two', failing),
  });
  site.control.git('branch', 'staging');
  await workstation.json('build');
  await step(workstation, 'check --environment production');
  await step(workstation, 'diff --catalog --manifest manifests/site.pp');
  await step(node, 'apply --noop --local', { more: [site.control.path] });
};

const TOURS = { publishing, nodes, building, hieracrypt, withPuppet };

export const TOUR_NAMES = Object.keys(TOURS) as (keyof typeof TOURS)[];

export async function takeTour(name: keyof typeof TOURS, program: string) {
  const notes = recorder();
  await TOURS[name](program, notes);
  return notes.outputs;
}
