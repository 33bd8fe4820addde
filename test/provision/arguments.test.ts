// What the script takes when it runs, and what it then says about enrolling the node.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { publishAgent } from '../../src/provision/bootstrap/publish.js';
import { makeScript } from '../../src/provision/bootstrap/script.js';
import { parseSettings } from '../../src/settings/parse.js';
import { BIN } from '../support/cli.js';
import { recordingLogger } from '../support/context.js';
import { gitRepo } from '../support/git.js';
import { scratch, writeFiles } from '../support/scratch.js';
import { type Site, newSite } from '../support/site.js';
import { standInMachine } from './stand-in-machine.js';
import { exitOf, runCommand } from './support.js';

const SYSTEMS = {
  debian: { id: 'debian', version: '13', manager: 'apt-get' },
  fedora: { id: 'fedora', version: '44', manager: 'dnf' },
};

let site: Site;

beforeAll(async () => {
  site = await newSite();
  await site.publish('one');
  await publishAgent(site.main, ['none']);
});

const scriptFor = (agent = {}, template = 'debian') => makeScript(site.workstation({ agent }), { template });

function agentOn(machine: ReturnType<typeof standInMachine>) {
  const file = machine.at('etc/pupistry/settings.yaml');
  return parseSettings(readFileSync(file), file, recordingLogger().log).agent;
}

test("facts replace the script's own, whole, and nothing else", async () => {
  const facts = {
    role: 'old',
    roles: ['a'],
    tags: { role: 'x', more: [1, 2] },
    group: 'g',
    n: 1,
    environment: 'e',
  };
  const slots = { group: 'web', max: 1 };
  const machine = standInMachine(SYSTEMS.debian);
  const given =
    '--fact role=db --fact=tags=a=b --fact group= --fact n=007 --fact role=web --environment feature/a-b';
  expect(exitOf(await machine.run(await scriptFor({ facts, slots }), {}, given.split(' ')))).toBe(0);
  expect(agentOn(machine)).toMatchObject({ environment: 'feature_a_b', slots });
  expect(agentOn(machine).facts).toEqual({ ...facts, role: 'web', tags: 'a=b', group: '', n: '007' });
});

test.each(['debian', 'fedora'] as const)(
  "they stay the text that they were in %s's shell",
  async (template) => {
    const values = [
      `it's "$(touch pwned)" \`id\` \\ \\n \${x} %{y} & / #: é😀…`,
      ...['END', ' true ', '~', '*', '--fact', '\\'],
      ...fc.sample(fc.string({ unit: 'grapheme' }), { seed: 7, numRuns: 15 }),
    ];
    const facts = Object.fromEntries(values.map((value, n) => [`fact${n}`, value]));
    const args = Object.entries(facts).flatMap((pair) => ['--fact', pair.join('=')]);
    const machine = standInMachine(SYSTEMS[template]);
    expect(exitOf(await machine.run(await scriptFor({}, template), {}, args))).toBe(0);
    expect(agentOn(machine).facts).toEqual(facts);
  },
);

test('a wrong argument is refused before anything is done', async () => {
  const [machine, script] = [standInMachine(SYSTEMS.debian), await scriptFor()];
  const wrong = [
    ...['role', '=x', 'a b=c', 'a/b=c', 'role=web\r', 'role=web\n  reports: true', 'a=\u2028'].map((fact) => [
      '--fact',
      fact,
    ]),
    ...['', '../x', 'a b', 'a"b', '-x', 'x'.repeat(201)].map((name) => ['--environment', name]),
    ['--fact'],
    ['--role', 'web'],
    ['role=web'],
  ];
  for (const args of wrong) {
    const { code, output } = await machine.run(script, {}, args);
    expect([args, code, machine.calls()]).toEqual([args, 2, '']);
    expect(output).toMatch(/Error: .*--(fact|environment)/);
  }
  expect((await machine.run(`set -- --fact "a=$(printf '\\351')"\n${script}`)).code).toBe(2);
});

test('the command that it prints enrols the node, even when the first run has failed for want of that', async () => {
  const key = join(scratch(), 'key');
  execFileSync('ssh-keygen', ['-q', '-t', 'ed25519', '-N', '', '-C', "root's key", '-f', key]);
  const publicKey = readFileSync(`${key}.pub`, 'utf8');
  const machine = standInMachine(SYSTEMS.debian);
  writeFiles(machine.at(''), { 'etc/ssh/ssh_host_ed25519_key.pub': publicKey, host: 'web1.example.com\n' });
  machine.fake('spare/puppet', '[ "$1" = config ] && echo web1.example.com || echo 8.10.0');
  const args = ['--fact', 'role=web', '--fact', 'note=a $(b)', '--fact', "odd='; exit 9"];
  const { code, output } = await machine.run(
    await scriptFor({ facts: { site: 'ams' } }),
    { AGENT_EXIT: '1' },
    args,
  );
  expect(code).toBe(1);

  const repo = gitRepo({ 'manifests/site.pp': '' }).path;
  const input = `pupistry() { "${process.execPath}" "${BIN}" "$@"; }\n${/in the control repo: (.*)/.exec(output)![1]}`;
  expect(exitOf(await runCommand(['sh'], { input, cwd: repo, env: { HOME: scratch() } }))).toBe(0);
  const [, first, facts] = /^(.*)\n([^]*)/.exec(readFileSync(join(repo, 'pupistry/nodes/web1'), 'utf8'))!;
  expect(first).toBe(publicKey.split(' ', 2).join(' '));
  expect(JSON.parse(facts)).toEqual({
    clientcert: 'web1.example.com',
    site: 'ams',
    role: 'web',
    note: 'a $(b)',
  });
});

test('a node with no SSH key is told where to start, and a member of a group needs no enrolling', async () => {
  const outputFor = async (agent: object) =>
    (await standInMachine(SYSTEMS.debian).run(await scriptFor(agent))).output;
  expect(await outputFor({})).toContain('"pupistry hieracrypt --generate"');
  expect(await outputFor({ hieracrypt_group: 'workers' })).not.toContain('enrol');
});
