import { readFileSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from '@jest/globals';
import { findProgram } from '../../src/basics/program.js';
import { publishAgent } from '../../src/provision/bootstrap/publish.js';
import { makeScript } from '../../src/provision/bootstrap/script.js';
import { makePackerFile } from '../../src/provision/packer/packer.js';
import { runCli } from '../support/cli.js';
import { scratch, writeFiles } from '../support/scratch.js';
import { type Site, newSite } from '../support/site.js';
import { standInMachine } from './stand-in-machine.js';
import { exitOf, fileOf, runCommand, withBootstrap } from './support.js';

const TEMPLATES = ['amazon-linux', 'debian', 'fedora', 'freebsd', 'rhel', 'ubuntu'].map(
  (name) => `aws_${name}`,
);
const FILES = ['image.pkr.hcl', 'image.pkr.json', 'image.json'];
const facts = ['odd=${var.x} %{if} {{user `x`}} \'"'];

let site: Site;

beforeAll(async () => {
  site = await newSite('directory', {
    agent: { reports: true, slots: { group: 'web', max: 1 }, host_key: '/etc/group.key' },
  });
  await site.publish('one');
  await publishAgent(site.main, ['none']);
});

function packer(...args: string[]) {
  return runCommand(['packer', ...args], {
    env: { CHECKPOINT_DISABLE: '1', HOME: scratch() },
    cwd: scratch(),
  });
}

function withTemplate(text: string) {
  const directory = scratch();
  writeFiles(directory, { 'packer/own.yaml': text });
  return withBootstrap(site.main, { template_dir: directory });
}

test('every template is HCL as Packer would format it', async () => {
  const directory = scratch();
  for (const template of TEMPLATES)
    writeFiles(directory, { [`${template}.pkr.hcl`]: await makePackerFile(site.main, { template, facts }) });
  expect(exitOf(await packer('fmt', '-check', '-diff', directory))).toBe(0);
});

test.each(FILES)('Packer accepts the syntax of an AWS %s', async (file) => {
  const text = await makePackerFile(site.main, { template: 'aws_debian', file });
  expect(text).toMatch(file === 'image.json' ? '"region": "{{user `region`}}"' : /var\.region/);
  expect(exitOf(await packer('validate', '-syntax-only', fileOf(text, file)))).toBe(0);
});

test.each(FILES)(
  'with the null builder, %s is valid in full, and Packer hands over the very script',
  async (file) => {
    const workstation = withTemplate("bootstrap: debian\nbuilder: 'null'\nsource: { communicator: none }\n");
    const text = await makePackerFile(workstation, { template: 'own', file, facts });
    expect(exitOf(await packer('validate', fileOf(text, file)))).toBe(0);

    // The same commands on this machine, saving the script in place of running it.
    const saved = join(scratch(), 'script');
    const local = text
      .replace('"shell"', '"shell-local"')
      .replace(/.*execute_command.*\n/, '')
      .replace(/if command -v cloud-init.*fi/, ':')
      .replace('| sh"', () => `>${saved}"`);
    expect(local).not.toContain('| sh');
    expect(exitOf(await packer('build', fileOf(local, file)))).toBe(0);
    expect(readFileSync(saved, 'utf8')).toBe(
      await makeScript(site.main, { template: 'debian', facts, bake: true }),
    );
  },
);

test('baking runs Puppet as "packer" with no report, starts no service, and removes keys and state', async () => {
  const machine = standInMachine({ id: 'debian', version: '13', manager: 'apt-get' });
  const leftovers = [
    'etc/ssh/ssh_host_rsa_key',
    'etc/group.key',
    'var/state/last_run_report.yaml',
    'var/lib/dbus/machine-id',
    'var/lib/systemd/random-seed',
  ];
  writeFiles(machine.at(''), Object.fromEntries([...leftovers, 'etc/machine-id'].map((file) => [file, 'x'])));
  machine.fake('spare/puppet', '[ "$1" = config ] && echo "statedir = $ROOT/var/state" || echo 8.10.0');
  machine.fake('spare/node', '[ "$2" != apply ] || cat "$ROOT/host" "$4" >"$ROOT/baked"');
  const script = await makeScript(site.main, { template: 'debian', bake: true });
  expect(exitOf(await runCommand(['shellcheck', '--format=gcc', fileOf(script)]))).toBe(0);
  expect(exitOf(await machine.run(script))).toBe(0);

  expect(machine.read('baked')).toMatch(/^packer\ngeneral:/);
  expect(machine.read('baked')).not.toMatch(/reports|slots|group: |max: /);
  expect(machine.read('etc/pupistry/settings.yaml')).toContain('reports: true');
  expect(machine.calls()).toMatch(/ apply .* -- --certname packer\n[^]* seal /);
  expect([machine.read('host'), machine.read('etc/machine-id')]).toEqual(['builder-1\n', '']);
  expect([...leftovers, 'running', 'etc/pupistry/baking.yaml'].filter(machine.has)).toEqual([]);
  expect(machine.has('etc/systemd/system/multi-user.target.wants/pupistry.service')).toBe(true);
  expect(machine.read('etc/systemd/system/pupistry.service.d/after-user-data.conf')).toBe(
    '[Unit]\nAfter=cloud-init.target multi-user.target\n',
  );
});

test.each([
  ['/ / rw - ext4 /dev/nvme0n1p1 rw', 'No space left on device', 0, 'Overwriting'],
  ['/ / rw shared:1 - xfs /dev/xvda1 rw', 'Input/output error', 1, 'was not overwritten'],
  ['/var/lib/machines/x / rw - ext4 /dev/sda1 rw', '', 0, 'can survive'],
  ['/ / rw - overlay overlay rw', '', 0, 'can survive'],
])(
  'after a bake with a key, the free space of %s is overwritten, or that is said',
  async (mount, complaint, code, said) => {
    const machine = standInMachine({ id: 'debian', version: '13', manager: 'apt-get' });
    writeFiles(machine.at(''), { 'etc/group.key': 'x', 'proc/self/mountinfo': `25 1 259:1 ${mount}\n` });
    rmSync(machine.at('usr/bin/dd'));
    machine.fake('usr/bin/sync', '');
    machine.fake(
      'usr/bin/dd',
      `[ "$1" = if=/dev/zero ] || exec ${findProgram('dd')} "$@"
[ -e "$ROOT/etc/group.key" ] || echo "dd: ${complaint}" >&2; : >"\${2#of=}"; exit 1`,
    );
    const result = await machine.run(await makeScript(site.main, { template: 'debian', bake: true }));
    expect([exitOf(result, code), result.output]).toEqual([code, expect.stringContaining(said)]);
    expect(machine.calls().includes('/dev/zero')).toBe(complaint !== '');
  },
);

test("a proxy's password is warned of, and the gem's network variables are there", async () => {
  const desk = site.workstation({ agent: { proxy_uri: 'http://me:hunter2@127.0.0.1:9' } });
  const { variables, builders } = JSON.parse(
    await makePackerFile(desk, { template: 'aws_rhel', file: 'a.json' }),
  );
  expect(desk.logged()).toContain('may learn the password in agent.proxy_uri');
  expect(variables).toMatchObject({ aws_vpc_id: '', aws_subnet_id: '' });
  expect(builders[0]).toMatchObject({
    vpc_id: '{{user `aws_vpc_id`}}',
    subnet_id: '{{user `aws_subnet_id`}}',
  });
});

test('a failed run fails the bake', async () => {
  const machine = standInMachine({ id: 'debian', version: '13', manager: 'apt-get' });
  const result = await machine.run(await makeScript(site.main, { template: 'debian', bake: true }), {
    AGENT_EXIT: '4',
  });
  expect(exitOf(result, 4)).toBe(4);
});

test.each([
  ['bootstrap: [', 'Cannot read'],
  ['source: &a { b: *a }', 'Cannot read'],
  ['bootstrap: debian\nsource: {}', 'builder'],
  ['bootstrap: plan9\nbuilder: x\nsource: {}', 'no bootstrap template "plan9"'],
])('the template %j is refused', (text, message) =>
  expect(makePackerFile(withTemplate(text), { template: 'own' })).rejects.toMatchObject({
    exitCode: 2,
    message: expect.stringContaining(message),
  }),
);

test("the command lists templates, takes the gem's names, and writes a private file", async () => {
  expect((await runCli(['packer'])).stdout.match(/^\S+/gm)).toEqual(TEMPLATES);
  const file = join(scratch(), 'image.json');
  const result = await runCli([
    'packer',
    '--template',
    'aws_ubuntu-14.04',
    '--file',
    file,
    '--config',
    site.main.file,
  ]);
  expect(result).toMatchObject({ code: 0, stderr: expect.stringContaining('is now aws_ubuntu') });
  expect(JSON.parse(readFileSync(file, 'utf8')).builders[0]).toMatchObject({
    type: 'amazon-ebs',
    ssh_username: 'ubuntu',
  });
  expect(statSync(file).mode & 0o777).toBe(0o600);
});
