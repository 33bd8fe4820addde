import { execFileSync } from 'node:child_process';
import {
  chmodSync,
  chownSync,
  copyFileSync,
  mkdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { beforeAll, describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { parse } from 'yaml';
import { UsageError } from '../../src/basics/errors.js';
import { publishAgent } from '../../src/provision/bootstrap/publish.js';
import { USER_DATA_BYTES, makeScript, makeUserData, storeUrl } from '../../src/provision/bootstrap/script.js';
import { parseSettings } from '../../src/settings/parse.js';
import { runCli } from '../support/cli.js';
import { recordingLogger, testContext } from '../support/context.js';
import { newKeyring } from '../support/keys.js';
import { scratch, writeFiles } from '../support/scratch.js';
import { type Site, newSite } from '../support/site.js';
import { type System, standInMachine } from './stand-in-machine.js';
import { exitOf, fakeBinary, fileOf, runCommand, serve, withBootstrap } from './support.js';

const TEMPLATES = ['amazon-linux', 'debian', 'fedora', 'freebsd', 'openbsd', 'rhel', 'ubuntu'];
const DEBIAN_13 = { id: 'debian', version: '13', manager: 'apt-get' };
const AWKWARD = `it's "$(touch pwned)" \`id\` \\ \${x} %{y} {{z}} #: é😀\u2028\nEOF\n'`;

let site: Site;
let mirror: string;

beforeAll(async () => {
  site = await newSite();
  await site.publish('one');
  await publishAgent(site.main, [`linux-arm64=${fileOf(fakeBinary('linux-arm64'))}`]);
  mirror = await serve((_, response) => response.end('a package'));
});

function scriptFor(template: string, options = {}, section = {}) {
  return makeScript(withBootstrap(site.main, { openvox_url: mirror, ...section }), { template, ...options });
}

/** What the shell makes of the script's variable, read as a node reads it. */
function settingsIn(script: string) {
  const input = script.replace(/\nbootstrap\n$/, '\nprintf %s "$SETTINGS"');
  expect(input).not.toBe(script);
  const { log, logged } = recordingLogger();
  const settings = parseSettings(
    execFileSync('sh', { input, cwd: scratch() }),
    '/etc/pupistry/settings.yaml',
    log,
  );
  expect(logged()).toBe('');
  return settings;
}

describe('each system, with stand-ins for its programs', () => {
  const linux = ['etc/systemd/system/multi-user.target.wants/pupistry.service', 'etc/pupistry/settings.yaml'];
  const dnf = (id: string, version: string) => ({ id, version, manager: 'dnf' });
  const systems: [string, System, object, RegExp, string[]][] = [
    ['debian', DEBIAN_13, {}, /install puppet-agent hiera-eyaml .*cron-core[^]*install nodejs/, linux],
    [
      'debian',
      DEBIAN_13,
      { puppet: 'openvox', puppet_series: 9 },
      /openvox9-release-debian13.deb\n.*update\n.*install openvox-agent/,
      linux,
    ],
    [
      'ubuntu',
      { id: 'ubuntu', version: '26.04', manager: 'apt-get' },
      {},
      /openvox8-release-ubuntu26.04.deb[^]*openvox-agent[^]*nodejs/,
      linux,
    ],
    [
      'rhel',
      dnf('rocky', '10.1'),
      {},
      /openvox8-release-el-10.noarch.rpm[^]*openvox-agent[^]*install nodejs/,
      linux,
    ],
    [
      'amazon-linux',
      dnf('amzn', '2023'),
      {},
      /openvox8-release-amazon-2023.noarch.rpm[^]*install nodejs22/,
      linux,
    ],
    ['fedora', dnf('fedora', '44'), {}, /openvox8-release-fedora-44.noarch.rpm[^]*install nodejs/, linux],
    ['fedora', dnf('fedora', '44'), { puppet: 'os' }, /install puppet\n/, linux],
    [
      'freebsd',
      { kernel: 'FreeBSD', manager: 'pkg' },
      {},
      /-y openvox-agent8[^]*-y node/,
      ['usr/local/etc/rc.d/pupistry', 'enabled', 'usr/local/etc/pupistry/settings.yaml'],
    ],
    [
      'openbsd',
      { kernel: 'OpenBSD', manager: 'pkg_add' },
      {},
      /-I openvox%8[^]*-I node/,
      ['etc/rc.d/pupistry', 'enabled', 'etc/pupistry/settings.yaml'],
    ],
  ];

  test.each(systems)(
    '%s on %j with %j is set up, and then left alone',
    async (name, system, section, installs, files) => {
      const [machine, script] = [standInMachine(system), await scriptFor(name, {}, section)];
      expect(exitOf(await machine.run(script))).toBe(0);
      expect(machine.calls()).toMatch(installs);
      expect(machine.calls()).toMatch(/\/usr\/local\/bin\/pupistry apply --config [^]*start/);
      expect([...files, 'running'].filter((file) => !machine.has(file))).toEqual([]);
      expect(statSync(machine.at(files.at(-1)!)).mode & 0o777).toBe(0o600);
      expect(machine.read('var/log/pupistry-bootstrap.log')).toContain('Done.');

      const again = await machine.run(script);
      expect(exitOf(again)).toBe(0);
      expect(again.output).not.toContain('Wrote');
      expect(machine.calls()).not.toMatch(
        new RegExp(`^${system.manager} |restart|daemon-reload| enable `, 'm'),
      );
    },
  );

  test.each([
    ['ubuntu', { id: 'ubuntu', version: '24.04', manager: 'apt-get' }],
    ['rhel', dnf('almalinux', '9.6')],
  ])('%s %j needs a published runtime, and says so when its own is missing', async (name, system) => {
    const machine = standInMachine(system);
    const result = await machine.run(await scriptFor(name));
    expect(exitOf(result, 1)).toBe(1);
    expect(result.output).toContain('--publish --runtime linux-x64');
    expect(machine.calls()).not.toContain('nodejs');
  });

  test('a runtime that does not run is not left behind', async () => {
    const machine = standInMachine({ ...DEBIAN_13, version: '12', processor: 'aarch64' });
    const result = await machine.run(await scriptFor('debian'));
    expect(result.output).toContain('for linux-arm64 is too old, or does not run');
    expect([result.code, machine.has('usr/local/lib/pupistry/node')]).toEqual([1, false]);

    writeFiles(machine.at(''), { 'usr/local/lib/pupistry/node': 'one that runs' });
    expect((await machine.run(await scriptFor('debian'))).code).toBe(1);
    expect(machine.read('usr/local/lib/pupistry/node')).toBe('one that runs');
  });

  test.each([
    ['usr/bin/node', 'usr/bin/node', 0o775],
    ['usr/local/bin/node', 'usr/local', 0o777],
    ['opt/node/bin/node', 'opt/node', 0o757],
  ])('a Node.js at %s is never run when others can write to %s', async (file, open, mode) => {
    const machine = standInMachine({ ...DEBIAN_13, version: '12' });
    mkdirSync(dirname(machine.at(file)), { recursive: true, mode: 0o755 });
    machine.fake(file, '');
    if (file.startsWith('opt')) symlinkSync(machine.at(file), machine.at('usr/bin/node'));
    chmodSync(machine.at(open), mode);
    expect((await machine.run(await scriptFor('debian'))).output).toContain('--publish --runtime linux-x64');
    expect(machine.calls()).not.toMatch(/^node /m);
  });

  (process.getuid!() === 0 ? test : test.skip)("another user's Node.js is never run", async () => {
    const machine = standInMachine(DEBIAN_13);
    machine.fake('usr/bin/node', '');
    chownSync(machine.at('usr/bin/node'), 61001, 61001);
    expect((await machine.run(await scriptFor('debian'))).output).toContain('--publish --runtime linux-x64');
    expect(machine.calls()).not.toMatch(/^node /m);
  });
});

test("Debian's core types are put where every environment finds them, and needrestart spares the service", async () => {
  const machine = standInMachine(DEBIAN_13);
  writeFiles(machine.at('usr/share/puppet'), {
    'modules/cron_core/origin': 'package',
    'modules/host_core/origin': 'package',
    'vendor_modules/host_core/origin': 'bundled',
  });
  expect(exitOf(await machine.run(await scriptFor('debian')))).toBe(0);
  expect(
    ['cron', 'host'].map((type) => machine.read(`usr/share/puppet/vendor_modules/${type}_core/origin`)),
  ).toEqual(['package', 'bundled']);
  const spared =
    'do $ARGV[0]; print grep { "pupistry.service" =~ $_ && !$nrconf{override_rc}{$_} } keys %{$nrconf{override_rc}}';
  const file = machine.at('etc/needrestart/conf.d/pupistry.conf');
  expect(execFileSync('perl', ['-e', spared, file], { encoding: 'utf8' })).toContain('pupistry');
});

describe('failures', () => {
  test('a package manager that fails once is tried again, through the proxy', async () => {
    const machine = standInMachine({ id: 'fedora', version: '44', manager: 'dnf' });
    writeFileSync(machine.at('fail-dnf'), '');
    const script = await scriptFor('fedora', {}, { package_proxy: 'http://127.0.0.1:9' });
    expect(exitOf(await machine.run(script))).toBe(0);
    expect(machine.calls()).toContain('sleep 2');
    expect(machine.read('proxies')).toContain('dnf proxy http://127.0.0.1:9');
  });

  test('one that keeps failing stops the script', async () => {
    const machine = standInMachine(DEBIAN_13);
    writeFileSync(machine.at('broken-apt-get'), '');
    expect(await machine.run(await scriptFor('debian'))).toMatchObject({
      code: 1,
      output: expect.stringContaining('Gave up'),
    });
    expect(machine.has('etc/pupistry')).toBe(false);
  });

  test('a failed first run gives its exit code, and the service starts all the same', async () => {
    const machine = standInMachine(DEBIAN_13);
    expect(exitOf(await machine.run(await scriptFor('debian'), { AGENT_EXIT: '4' }), 4)).toBe(4);
    expect(machine.has('running')).toBe(true);
  });

  test('a first run that finds no slot is no success', async () => {
    const script = await makeScript(site.workstation({ agent: { slots: { group: 'web', max: 1 } } }), {
      template: 'debian',
    });
    const machine = standInMachine(DEBIAN_13);
    machine.fake('spare/node', 'case "$*" in *" status "*) echo "Waiting  since" ;; esac');
    const result = await machine.run(script);
    expect([exitOf(result, 1), machine.has('running')]).toEqual([1, true]);
    expect(result.output).toContain('No slot is free');
  });

  test('the wrong system, an old Puppet and a user who is not root are refused', async () => {
    const machine = standInMachine(DEBIAN_13);
    const fails = async (template: string, message: string) =>
      expect(await machine.run(await scriptFor(template))).toMatchObject({
        code: 1,
        output: expect.stringContaining(message),
      });
    await fails('rhel', 'with dnf');
    for (const version of ['5.5.22', '7.3.0', '7.20.0']) {
      machine.fake('usr/bin/puppet', `echo ${version}`);
      await fails('debian', `7.21 or later, and this is ${version}`);
    }
    machine.fake('usr/bin/id', 'echo 1000');
    await fails('debian', 'as root');
  });

  test('a script that was cut short does nothing', async () => {
    const [machine, script] = [standInMachine(DEBIAN_13), await scriptFor('debian')];
    for (const share of [0.3, 0.6, 0.99]) {
      await machine.run(script.slice(0, script.length * share));
      expect(machine.calls()).toBe('');
    }
  });
});

describe('options', () => {
  test("the user's step runs between the settings and the first run, however it was saved", async () => {
    const step = '\uFEFFecho "it\'s $(grep -c fleet_id "$PUPISTRY_SETTINGS")" >>"$ROOT/calls"\r\n';
    const machine = standInMachine(DEBIAN_13);
    expect(exitOf(await machine.run(await scriptFor('debian', { beforeApply: fileOf(step) })))).toBe(0);
    expect(machine.calls()).toMatch(/^it's 1\n[^]* apply /m);
  });

  test('when a line of it fails, Puppet does not run and there is no service', async () => {
    const machine = standInMachine(DEBIAN_13);
    expect(
      (await machine.run(await scriptFor('debian', { beforeApply: fileOf('false\ntrue\n') }))).code,
    ).toBe(1);
    expect(machine.calls()).not.toContain(' apply ');
    expect(machine.has('etc/systemd/system/pupistry.service')).toBe(false);
  });

  test('adopting needs a Puppet, installs none, keeps clear of its code and starts in noop', async () => {
    const [machine, script] = [standInMachine(DEBIAN_13), await scriptFor('debian', { adopt: true })];
    expect(await machine.run(script)).toMatchObject({
      code: 1,
      output: expect.stringContaining('puppet is not here'),
    });
    copyFileSync(machine.at('spare/puppet'), machine.at('usr/bin/puppet'));
    expect(exitOf(await machine.run(script))).toBe(0);
    expect(machine.calls()).not.toContain('puppet-agent');
    expect(exitOf(await machine.run(script))).toBe(0);
    expect(exitOf(await machine.run(await scriptFor('debian')))).toBe(0);
    expect(await machine.run(script)).toMatchObject({
      code: 1,
      output: expect.stringContaining('stop enforcing'),
    });
    expect(machine.read('etc/pupistry/settings.yaml')).not.toContain('--noop');
    expect(settingsIn(script).agent).toMatchObject({
      puppetcode: '/var/lib/pupistry/environments',
      puppet_args: ['--noop'],
    });
  });

  test.each(['usr/bin/pupistry', 'etc/systemd/system/pupistry.service', 'root/.pupistry/settings.yaml'])(
    'a machine with %s is managed already, and is not adopted',
    async (file) => {
      const machine = standInMachine(DEBIAN_13);
      mkdirSync(dirname(machine.at(file)), { recursive: true });
      machine.fake(file, '# --noop');
      const result = await machine.run(await scriptFor('debian', { adopt: true }));
      expect([result.code, result.output]).toEqual([1, expect.stringContaining(`${file} is here already`)]);
    },
  );

  test("the gem's settings are kept in a copy, and its command is not adopted away", async () => {
    const machine = standInMachine(DEBIAN_13);
    writeFiles(machine.at(''), {
      'etc/pupistry/settings.yaml': 'of the gem',
      'usr/local/bin/pupistry': 'gem',
    });
    expect((await machine.run(await scriptFor('debian', { adopt: true }))).output).toContain(
      'is here already',
    );
    writeFiles(machine.at(''), { 'root/.pupistry/settings.yaml': 'found first' });
    expect(await machine.run(await scriptFor('debian'))).toMatchObject({
      code: 0,
      output: expect.stringContaining('may read'),
    });
    expect(machine.read('etc/pupistry/settings.yaml.old')).toBe('of the gem');
  });

  test("the package's sample environment makes way for a branch named production", async () => {
    const machine = standInMachine(DEBIAN_13);
    const workstation = site.workstation({ agent: { puppetcode: '/etc/puppetlabs/code/environments' } });
    expect(
      exitOf(
        await machine.run(await makeScript(workstation, { template: 'debian', environment: 'production' })),
      ),
    ).toBe(0);
    const sample = 'etc/puppetlabs/code/environments/production';
    expect([machine.has(sample), machine.has(`${sample}.sample/manifests`)]).toEqual([false, true]);
  });

  test.each([
    { environment: 'a b' },
    { channel: '../x' },
    { facts: ['role'] },
    { facts: ['=x'] },
    { beforeApply: '/no/such/file' },
    { beforeApply: '/dev/zero' },
    { beforeApply: '/dev/null' },
    { template: '../debian' },
  ])('%j is a usage error', (options) => expect(scriptFor('debian', options)).rejects.toThrow(UsageError));
});

describe('the settings', () => {
  test('pin the keys and the fleet, keep typed facts, and name no node', async () => {
    const agent = {
      node_name: 'laptop',
      reports: true,
      daemon_frequency: '2m',
      facts: { count: 3, id: '007', role: 'old', list: [true, 'x'] },
    };
    const script = await makeScript(site.workstation({ agent }), {
      template: 'rhel',
      environment: 'staging',
      channel: 'canary',
      facts: ['role=3'],
    });
    expect(settingsIn(script)).toMatchObject({
      general: {
        trusted_keys: [{ fingerprint: site.key.fingerprint }],
        fleet_id: site.store.location,
        gpg_disable: false,
      },
      agent: {
        environment: 'staging',
        channel: 'canary',
        require_statement: true,
        reports: true,
        daemon_frequency: 120,
        facts: { ...agent.facts, role: '3' },
      },
    });
    expect(script).not.toContain('laptop');
  });

  test.each([
    [null, 1800, true],
    ['2h', 7200, false],
  ])('correct drift when the workstation has the interval %j', async (given, seconds, isSaid) => {
    const desk = site.workstation({ agent: { daemon_minimal: true, daemon_full_run_interval: given } });
    const { agent } = settingsIn(await makeScript(desk, { template: 'debian' }));
    expect(agent).toMatchObject({ daemon_minimal: true, daemon_full_run_interval: seconds });
    expect(desk.logged().includes('every 30m to correct drift')).toBe(isSaid);
  });

  test('facts stay the text that they were', async () => {
    const values = [
      AWKWARD,
      '',
      'true',
      '~',
      ...fc.sample(fc.string({ unit: 'binary' }), { seed: 7, numRuns: 200 }),
    ];
    const facts = Object.fromEntries(values.map((value, n) => [`fact${n}`, value]));
    const script = await scriptFor('debian', { facts: Object.entries(facts).map((pair) => pair.join('=')) });
    expect(settingsIn(script).agent.facts).toEqual(facts);
  });

  test("hold nothing of the builder's, and its key is refused as the nodes' key", async () => {
    const build = {
      access_key_id: 'BUILDERKEY',
      secret_access_key: 'BUILDERSECRET',
      forge_token: 'BUILDERTOKEN',
      proxy_uri: 'http://me:BUILDERPASS@proxy.example.com',
    };
    expect(await makeScript(site.workstation({ build }), { template: 'debian' })).not.toMatch(
      /BUILDER|PRIVATE KEY/,
    );
    const agent = { access_key_id: 'BUILDERKEY', secret_access_key: 'BUILDERSECRET' };
    await expect(makeScript(site.workstation({ build, agent }), { template: 'debian' })).rejects.toThrow(
      "builder's own key",
    );
  });

  test.each([
    [
      { s3_bucket: 'site', s3_prefix: "a b/(é)'" },
      'eu-west-1',
      'https://site.s3.eu-west-1.amazonaws.com/a%20b/%28%C3%A9%29%27',
    ],
    [{ s3_bucket: 'a.b' }, 'cn-north-1', 'https://s3.cn-north-1.amazonaws.com.cn/a.b/'],
    [
      { s3_bucket: 'site', s3_endpoint: 'minio.example.com:443/s3/' },
      'x',
      'https://minio.example.com/s3/site/',
    ],
  ])('%j in %s is fetched from %s', (general, region, url) => {
    expect(storeUrl(testContext({ general }).settings, region)).toBe(url);
  });
});

describe('the text', () => {
  test('of every template passes shellcheck, whatever the facts and the step hold', async () => {
    const options = { facts: [`odd=${AWKWARD}`], beforeApply: fileOf(`echo '~/‘x’' "$HOME" \\`) };
    const scripts = await Promise.all(TEMPLATES.map((name) => scriptFor(name, options)));
    expect(
      exitOf(await runCommand(['shellcheck', '--format=gcc', ...scripts.map((script) => fileOf(script))])),
    ).toBe(0);
  });

  test('fits user data with an RSA-4096 key, which travels whole once part of it is revoked', async () => {
    const keyring = newKeyring();
    const fingerprint = keyring.generate('Old signer', { algorithm: 'rsa4096' });
    keyring.gpg(['--quick-add-key', fingerprint, 'ed25519', 'sign']);
    const pinning = () =>
      site.workstation({
        general: {
          trusted_keys: [site.key.fingerprint, fileOf(keyring.gpg(['--armor', '--export', fingerprint]))],
        },
      });
    const plain = pinning();
    keyring.gpg(['--command-fd', '0', '--edit-key', fingerprint], 'key 1\nrevkey\ny\n0\n\ny\nsave\n');
    const revoking = pinning();
    for (const template of TEMPLATES) {
      const config = await makeUserData(plain, { template, format: 'cloud-config' });
      const script = await makeUserData(revoking, { template });
      expect(config).toContain(fingerprint);
      expect(config).not.toContain('PUBLIC KEY BLOCK');
      expect(script).toContain('PUBLIC KEY BLOCK');
      for (const text of [config, script]) expect(Buffer.byteLength(text)).toBeLessThan(USER_DATA_BYTES);
    }
  });

  test('can be read as it stands, with a kilobyte to spare', async () => {
    for (const template of TEMPLATES) {
      const options = { template, facts: [`long=${'x'.repeat(1000)}`] };
      expect(await makeUserData(site.main, options)).toBe(await makeScript(site.main, options));
    }
  });

  test('is compressed to make room for facts, and still takes arguments and does nothing when cut short', async () => {
    const long = 'x'.repeat(6000);
    const script = await makeUserData(site.main, { template: 'debian', facts: [`long=${long}`] });
    expect(script.length).toBeLessThan(USER_DATA_BYTES);
    const machine = standInMachine(DEBIAN_13);
    for (const broken of [
      script.slice(0, -300),
      script.slice(0, -3),
      script.replace(/(.*\n){3}END\n\}\ncode/, 'END\n}\ncode'),
    ]) {
      await machine.run(broken);
      expect(machine.calls()).toBe('');
    }
    expect(exitOf(await machine.run(script, {}, ['--fact', 'role=web']))).toBe(0);
    expect(parse(machine.read('etc/pupistry/settings.yaml')).agent.facts).toEqual({ long, role: 'web' });
  });

  test('comes with a warning when it is too long', async () => {
    const workstation = site.workstation();
    await makeUserData(workstation, { template: 'debian', facts: [`long=${'x'.repeat(9000)}`] });
    expect(workstation.logged()).toContain('EC2 takes 16384');
  });

  test('is the same inside a cloud-config', async () => {
    const options = {
      template: 'ubuntu',
      facts: [`odd=${AWKWARD}`],
      beforeApply: fileOf('\techo "é\x1b"  \n\n  x'),
    };
    const text = await makeUserData(site.main, { ...options, format: 'cloud-config' });
    const {
      write_files: [file],
      runcmd,
    } = parse(text, { version: '1.1' });
    expect(text).toMatch(/^#cloud-config\n/);
    const plain = await makeScript(site.main, options);
    const [, head, code] = /^([^]*)unpack\(\).*\n([^]*)END\n/.exec(file.content)!;
    expect(head + gunzipSync(Buffer.from(code, 'base64')).toString()).toBe(plain);
    expect(file.permissions).toBe('0700');
    expect(runcmd).toEqual([[file.path]]);
  });
});

describe("the user's own templates", () => {
  test('are listed, may use our pieces or replace them, and keep their own text', async () => {
    const directory = scratch();
    const debian = readFileSync(new URL('../../bootstrap/debian.sh', import.meta.url), 'utf8');
    writeFiles(directory, {
      'bootstrap/ours.sh': debian
        .replace('\nbootstrap', '\n#include extra.sh\nbootstrap')
        .replaceAll('\n', '\r\n'),
      'bootstrap/pieces/extra.sh': 'start_service() {\ncat <<EOF\n# ours\n\nEOF\n}\n',
      'bootstrap/step.sh': debian.replace('\nbootstrap', '\nBEFORE_APPLY="echo step for $1"\nbootstrap'),
      'bootstrap/loop.sh': '#include loop.sh',
      'bootstrap/pieces/loop.sh': '#include loop.sh',
      'bootstrap/lacking.sh': '#include nothing.sh',
    });
    const own = (name: string) => scriptFor(name, {}, { template_dir: directory });
    expect(await standInMachine(DEBIAN_13).run(await own('ours'))).toMatchObject({
      code: 0,
      output: expect.stringContaining('# ours\n\n'),
    });
    const machine = standInMachine(DEBIAN_13);
    expect((await machine.run(await own('step'), {}, ['web', '--fact', 'a=b'])).output).toContain(
      'step for web',
    );
    expect(parse(machine.read('etc/pupistry/settings.yaml')).agent.facts).toEqual({ a: 'b' });
    await expect(own('loop')).rejects.toThrow('more than 100 files');
    await expect(own('lacking')).rejects.toThrow('needs bootstrap/pieces/nothing.sh');
    writeFileSync(join(directory, 'settings.yaml'), 'bootstrap:\n  template_dir: .\n');
    expect((await runCli(['bootstrap', '--config', join(directory, 'settings.yaml')])).stdout).toMatch(
      /^ours +Debian/m,
    );
  });
});

test("paths in the workstation's home do not go to nodes unremarked", async () => {
  const home = scratch();
  const agent = { puppet: '~/.rbenv/shims/puppet', puppetcode: '~/code', host_key: '~/workers' };
  const { file } = site.workstation({ agent });
  const { stdout, stderr } = await runCli(['bootstrap', '--template', 'debian', '--config', file], {
    env: { HOME: home },
  });
  expect(stdout).toContain("PUPPET='puppet'");
  expect(settingsIn(stdout).agent).toMatchObject({
    puppet: 'puppet',
    puppetcode: '/etc/puppetlabs/code/environments',
    host_key: `${home}/workers`,
  });
  expect(stderr.match(/agent\.\w+(?=.*in your home)/g)).toEqual(
    Object.keys(agent).map((key) => `agent.${key}`),
  );
});

describe('the command', () => {
  test('lists the templates without any settings', async () => {
    const { code, stdout } = await runCli(['bootstrap']);
    expect([code, stdout.match(/^\S+/gm)]).toEqual([0, TEMPLATES]);
  });

  test("prints the script alone, and notes a name of the gem's on stderr", async () => {
    const args = ['--template', 'centos-7', '--fact', 'a=1', '--fact', 'b=x=y', '--base64'];
    const { code, stdout, stderr } = await runCli(['bootstrap', '--config', site.main.file, ...args]);
    expect([code, stderr]).toEqual([0, expect.stringContaining('centos-7 is now rhel')]);
    expect(Buffer.from(stdout, 'base64').toString()).toBe(
      await makeScript(site.main, { template: 'rhel', facts: ['a=1', 'b=x=y'] }),
    );
  });

  test.each(['--template debain', '--publish --template debian', '--runtime linux-x64'])(
    'refuses %s',
    async (args) => {
      expect(await runCli(['bootstrap', '--config', site.main.file, ...args.split(' ')])).toMatchObject({
        code: 2,
        stdout: '',
      });
    },
  );
});
