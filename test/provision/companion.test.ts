// The single-file agent, its upgrade, and the module that asks for it, with real Puppet and a stand-in for systemd.
import { chmodSync, existsSync, readFileSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from '@jest/globals';
import { sha256 } from '../../src/basics/digest.js';
import { packageFile, packageVersion } from '../../src/basics/package-files.js';
import { bootstrapKeys } from '../../src/format/bootstrap-record.js';
import { parseSettings } from '../../src/settings/parse.js';
import { runCli } from '../support/cli.js';
import { newKey } from '../support/keys.js';
import { scratch, writeFiles } from '../support/scratch.js';
import { type Site, newSite } from '../support/site.js';
import { exitOf, runCommand } from './support.js';

const AGENT = readFileSync(packageFile('dist/agent.mjs'));
const NEWER = Buffer.from(AGENT.toString().replace(/.*/, '// pupistry 99.0.0'));

let site: Site;

async function published(content: Buffer | string, name = sha256(content)) {
  await site.store.write(bootstrapKeys.file(name), Buffer.from(content));
  return name;
}

beforeAll(async () => {
  site = await newSite();
});

/** Laid out as the script would, in a scratch folder. */
function bootstrappedNode(sections = {}) {
  const node = site.node(sections);
  const lib = scratch();
  const [agent, command] = [join(lib, 'agent.mjs'), join(scratch(), 'pupistry')];
  writeFileSync(agent, AGENT);
  writeFileSync(command, `#!${process.execPath}\nimport('${agent}');\n`, { mode: 0o755 });
  const run = (args: string[], env = {}) => runCommand([command, ...args, '--config', node.file], { env });
  return { ...node, lib, command, run, installed: () => sha256(readFileSync(agent)) };
}

test("the single file has the node's commands, and none that publish", async () => {
  const node = bootstrappedNode();
  expect((await runCommand([node.command, '--version'])).stdout).toBe(`pupistry ${packageVersion()}\n`);
  expect(JSON.parse((await node.run(['doctor', '--json'])).stdout)).toHaveProperty('checks');
  expect(await node.run(['push'])).toMatchObject({
    code: 2,
    output: expect.stringContaining('no command "push"'),
  });
});

describe('upgrade', () => {
  test.each<[string, number, () => Promise<string>]>([
    ['has another SHA-256', 3, () => published(NEWER, sha256('what was meant'))],
    ['has no bootstrap/', 1, async () => sha256('never published')],
    ['the old ones stay', 1, () => published('throw new Error("broken");')],
    ['the old ones stay', 1, () => published('// does nothing')],
    ['must be a SHA-256', 2, async () => '../channels/latest.json'],
  ])('says "%s", and keeps the old agent', async (message, code, digest) => {
    const node = bootstrappedNode();
    expect(await node.run(['upgrade', '--agent', await digest()])).toMatchObject({
      code,
      output: expect.stringContaining(message),
    });
    expect([node.installed(), readdirSync(node.lib)]).toEqual([sha256(AGENT), ['agent.mjs']]);
  });

  test("replaces a published Node.js, and never the system's or an npm install", async () => {
    const node = bootstrappedNode();
    const args = ['upgrade', '--runtime', await published(`#!/bin/sh\nexec '${process.execPath}' "$@"\n`)];
    expect((await node.run(args)).code).toBe(2);
    expect((await runCli([...args, '--config', node.file])).stderr).toContain('npm');
    writeFileSync(join(node.lib, 'node'), 'old', { mode: 0o755 });
    expect(exitOf(await node.run(args))).toBe(0);
    expect(sha256(readFileSync(join(node.lib, 'node')))).toBe(args[2]);
  });
});

describe('the module', () => {
  const module = packageFile('templates/control-repo/site-modules/pupistry');
  const files = readdirSync(module, { recursive: true, encoding: 'utf8' }).filter((file) =>
    statSync(join(module, file)).isFile(),
  );
  const code = Object.fromEntries(
    files.map((file) => [`modules/pupistry/${file}`, readFileSync(join(module, file), 'utf8')]),
  );

  /** A service is enabled or running while a file says so. */
  const SYSTEMCTL = `#!/bin/sh
cd "\${0%/*}"; for name; do :; done
case " $* " in
  *' is-enabled '*) [ -e $name.enabled ]; exit ;;
  *' is-active '*) [ -e $name.running ] && echo active && exit; echo inactive; exit 3 ;;
  *' enable '*) touch $name.enabled ;;
  *' start '*) touch $name.running ;;
  *' disable '*) rm -f $name.enabled $name.running ;;
esac
echo "\${0##*/} $*" >>calls
`;

  function managedNode(state: string[]) {
    const [own, services] = [scratch(), scratch()];
    const places = ['confdir', 'vardir', 'codedir', 'logdir', 'rundir', 'ssldir', 'publicdir'];
    const agent = {
      puppet_args: places.map((place) => `--${place}=${join(own, place)}`),
      facts: { role: 'web', old: 'x' },
    };
    const node = bootstrappedNode({ general: { gpg_signing_key: '01234567' }, agent });
    writeFileSync(node.file, readFileSync(node.file, 'utf8').replace('"01234567"', '01234567'));
    writeFiles(services, {
      systemctl: SYSTEMCTL,
      'systemd-run': SYSTEMCTL,
      ...Object.fromEntries(state.map((name) => [name, ''])),
    });
    for (const program of ['systemctl', 'systemd-run']) chmodSync(join(services, program), 0o755);

    async function apply(parameters: string) {
      const where = `install_dir => '${node.lib}', command => '${node.command}', settings_file => '${node.file}', service_manager => systemd`;
      await site.publish({
        master: {
          files: { ...code, 'manifests/site.pp': `class { 'pupistry': ${where}, ${parameters} }` },
          modules: {},
        },
      });
      writeFiles(services, { calls: '' });
      const result = await node.run(['apply', '--json'], { PATH: `${services}:${process.env.PATH}` });
      return {
        ...result,
        ...JSON.parse(result.stdout),
        calls: readFileSync(join(services, 'calls'), 'utf8'),
      };
    }
    return { ...node, apply, has: (name: string) => existsSync(join(services, name)) };
  }

  test('brings keys, settings and a new agent in one run that lives to its end, and then rests', async () => {
    const node = managedNode(['pupistry.running', 'puppet.enabled']);
    const keys = [site.key.fingerprint, (await newKey()).fingerprint];
    const parameters = `agent_sha256 => '${await published(NEWER)}', trusted_keys => ${JSON.stringify(keys)},
      settings => { agent => { daemon_frequency => 90, access_key_id => 'id', secret_access_key => Sensitive('hush: hush'), facts => { old => undef, id => '007', up => true, s => 'no' } } }`;
    const first = await node.apply(parameters);
    expect(exitOf(first)).toBe(0);
    expect(first.output).not.toContain('hush');
    expect(node.installed()).toBe(sha256(NEWER));
    const { general, agent } = parseSettings(readFileSync(node.file), node.file, node.log);
    expect(general).toMatchObject({
      gpg_signing_key: '01234567',
      trusted_keys: keys.map((fingerprint) => ({ fingerprint })),
    });
    expect(agent).toMatchObject({ daemon_frequency: 90, secret_access_key: 'hush: hush' });
    expect(agent.facts).toEqual({ role: 'web', id: '007', up: true, s: 'no' });
    expect(first.calls).toContain('systemctl reload pupistry');
    const [, lock] = /^systemd-run .* flock (\S+) systemctl --no-block try-restart pupistry$/m.exec(
      first.calls,
    )!;
    expect(join(lock)).toBe(join(agent.puppetcode, '.pupistry/lock'));
    expect(first.calls).not.toMatch(/^systemctl.*start/m);
    expect([node.has('pupistry.enabled'), node.has('puppet.enabled')]).toEqual([true, false]);

    expect(await node.apply(parameters)).toMatchObject({ code: 0, changed: [], calls: '' });
  });

  test('refuses settings that the agent cannot read, starts the service, and can leave the stock agent on', async () => {
    const node = managedNode(['puppet.enabled']);
    const before = readFileSync(node.file, 'utf8');
    const result = await node.apply(
      "keep_puppet_agent => true, settings => { agent => { daemon_frequency => 'often' } }",
    );
    expect(result).toMatchObject({ code: 4, failed: [`File[${node.file}]`] });
    expect(readFileSync(node.file, 'utf8')).toBe(before);
    expect([node.has('pupistry.running'), node.has('puppet.enabled')]).toEqual([true, true]);
  });
});
