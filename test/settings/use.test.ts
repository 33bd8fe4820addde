import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { parseSettings } from '../../src/settings/parse.js';
import { settingsSchema } from '../../src/settings/schema.js';
import { ALL_WORK, type Work } from '../../src/settings/use.js';
import { runCli } from '../support/cli.js';
import { recordingLogger } from '../support/context.js';
import { gitRepo } from '../support/git.js';
import { scratch } from '../support/scratch.js';
import { newSite } from '../support/site.js';

const FILE = '/etc/site/settings.yaml';
const AWS = '  access_key_id:\n  secret_access_key:\n  region: ap-southeast-2\n  proxy_uri:\n';

/** The keys and placeholders that the gem's "setup" leaves. */
const gemExample = (repo: string) => `general:
  app_cache: ~/.pupistry/cache
  s3_bucket: example
  s3_prefix:
  gpg_disable: true
  gpg_signing_key: XXXXXX
agent:
  puppetcode: /etc/puppetlabs/code/environments
  daemon_frequency: 60
  daemon_minimal: true
${AWS}build:
  puppetcode: ${repo}
  hieracrypt: false
${AWS}`;

function load(text: string, work: readonly Work[] = ALL_WORK) {
  const { log, logged } = recordingLogger();
  const settings = parseSettings(Buffer.from(text), FILE, log, work);
  expect(logged()).toBe('');
  return settings;
}

/** A file in which `key`, on line 2, has this value. Each of `others` is "section.name: value". */
function fileWith(key: string, value: string, others: readonly string[]) {
  const sections = new Map<string, string[]>();
  for (const line of [`${key}: ${value}`, ...others]) {
    const [, section, rest] = /^(\w+)\.(.*)/.exec(line);
    sections.set(section, [...(sections.get(section) ?? []), `  ${rest}\n`]);
  }
  return [...sections].map(([name, lines]) => `${name}:\n${lines.join('')}`).join('');
}

function isJudged(key: string, value: string, others: readonly string[], work?: readonly Work[]) {
  try {
    load(fileWith(key, value, others), work);
    return false;
  } catch (error) {
    expect(error).toMatchObject({ exitCode: 2, message: expect.stringContaining(`${FILE}:2: ${key}`) });
    return true;
  }
}

const BUCKET = 'general.s3_bucket: releases';
const DIRECTORY = 'general.store_path: /mnt/store';

test("the gem's example builds as it is, and its placeholder key is refused once signing is on", async () => {
  const file = join(scratch(), 'settings.yaml');
  const example = gemExample(gitRepo({ 'manifests/site.pp': '' }).path);
  writeFileSync(file, example);
  expect(await runCli(['build', '--config', file])).toMatchObject({ code: 0 });
  expect(load(example).agent).toMatchObject({ daemon_minimal: true, daemon_full_run_interval: null });
  expect(() => load(example.replace('gpg_disable: true', 'gpg_disable: false'))).toThrow(
    `${FILE}:6: general.gpg_signing_key must be a key id`,
  );
});

test.each([
  ['general.gpg_signing_key', 'XXXXXX', 'general.gpg_disable: true', 'general.gpg_disable: false'],
  ['build.signing_key_file', '[yours]', 'general.gpg_disable: true', 'general.gpg_disable: false'],
  ['general.s3_endpoint', '<your host>', DIRECTORY, BUCKET],
  ['general.s3_prefix', '{prefix}', DIRECTORY, BUCKET],
  ['agent.region', '<region>', DIRECTORY, BUCKET],
  ['build.region', '<region>', DIRECTORY, BUCKET],
  ['agent.proxy_uri', 'none', DIRECTORY, BUCKET],
  ['agent.access_key_id', 'XXXX', DIRECTORY, BUCKET],
  ['build.secret_access_key', 'XXXX', DIRECTORY, BUCKET],
  ['agent.health_timeout', 'never', 'agent.health_command: []', 'agent.health_command: [true]'],
  ['agent.report_interval', '0', 'agent.reports: false', 'agent.reports: true'],
  ['bootstrap.store_path', 'TODO', BUCKET, DIRECTORY],
  ['bootstrap.openvox_url', 'TODO', 'bootstrap.puppet: os', 'bootstrap.puppet: openvox'],
])('%s: %s passes with %s, and is refused with %s', (key, value, off, on) => {
  expect([isJudged(key, value, [off]), isJudged(key, value, [on])]).toEqual([false, true]);
});

test.each<[string, string[], Work[]]>([
  ['build.links', [], ['workstation']],
  ['build.secret_branches', [], ['workstation']],
  ['build.decrypt', [], ['workstation']],
  ['build.proxy_uri', [DIRECTORY], ['workstation']],
  ['build.access_key_id', [BUCKET], ['workstation']],
  ['build.region', [BUCKET, 'agent.region: eu-west-1'], ['workstation']],
  ['build.region', [BUCKET], ['node', 'workstation']],
  ['agent.region', [BUCKET, 'build.region: eu-west-1'], ['node']],
  ['agent.region', [BUCKET], ['node', 'workstation']],
  ['agent.access_key_id', [BUCKET], ['node', 'workstation']],
  ['agent.daemon_frequency', [], ['node']],
  ['agent.node_name', [], ['node']],
  ['agent.puppet_args', [], ['node', 'workstation']],
  ['general.gpg_signing_key', ['general.trusted_keys: team.asc'], ['workstation']],
  ['general.gpg_signing_key', [], ['node', 'workstation']],
  ['general.trusted_keys', [], ['node', 'workstation']],
  ['bootstrap.nodejs_series', [], []],
])('%s, beside %j, is judged by bootstrap and by %j', (key, others, users) => {
  const judges = ALL_WORK.filter((work) => isJudged(key, '{to: do}', others, [work]));
  expect(judges).toEqual([...users, 'bootstrap']);
});

test('every setting is judged where it is used', () => {
  const switchedOn = [BUCKET, 'agent.reports: true', 'agent.health_command: [true]'];
  for (const [section, { shape }] of Object.entries(settingsSchema('/').shape)) {
    for (const key of Object.keys(shape).map((name) => `${section}.${name}`)) {
      const others = key === 'bootstrap.store_path' ? [DIRECTORY] : switchedOn;
      const rest = others.filter((line) => !line.startsWith(`${key}:`));
      expect([key, isJudged(key, '[[wrong]]', rest)]).toEqual([key, true]);
    }
  }
});

test('what is not judged reads as its default, and leaves its neighbours as they are', () => {
  const { build, bootstrap } = load('build: {links: soft, exclude_spec: true}\nbootstrap: later', ['node']);
  expect([build.links, build.exclude_spec, bootstrap.puppet_series]).toEqual(['hard', true, 8]);
});

test("a node's commands pass over the builder's settings, and a workstation's over the daemon's", async () => {
  const site = await newSite();
  await site.publish('one');
  const own = site.node({ agent: { puppet: '/bin/true' } }).file;
  writeFileSync(own, `build: {links: TODO}\n${readFileSync(own, 'utf8').replace('build: {}\n', '')}`);
  const node = (...args: string[]) => runCli([...args, '--config', own]);
  const refusal = (place: RegExp) => ({ code: 2, stderr: expect.stringMatching(place) });
  expect(await node('apply')).toMatchObject({ code: 0 });
  expect((await node('doctor')).stdout).toMatch(/^WARNING +settings .*:1: build.links/m);
  expect(await node('build')).toMatchObject(refusal(/settings.yaml:1: build.links/));
  expect(await node('apply', '--local=.')).toMatchObject(refusal(/settings.yaml:1: build.links/));

  const { file } = site.workstation();
  writeFileSync(file, readFileSync(file, 'utf8').replace('agent:', 'agent:\n  daemon_frequency: TODO'));
  const desk = (...args: string[]) => runCli([...args, '--config', file]);
  expect(await desk('channels')).toMatchObject({ code: 0 });
  for (const args of [['status'], ['apply', '--daemon'], ['bootstrap', '--template', 'debian']])
    expect(await desk(...args)).toMatchObject(refusal(/settings.yaml:\d+: agent.daemon_frequency/));
});

test('no branch gets secrets and nothing is decrypted, until the settings say so', () => {
  const off = { secret_branches: [], decrypt: { eyaml: null, sops: false } };
  for (const text of ['build: {}', 'build: {secret_branches: , decrypt: }', 'build: {decrypt: {eyaml: }}'])
    expect(load(text).build).toMatchObject(off);
  expect(load('build: {secret_branches: main, decrypt: {eyaml: key.pem, sops: true}}').build).toMatchObject({
    secret_branches: ['main'],
    decrypt: { eyaml: '/etc/site/key.pem', sops: true },
  });
  for (const wrong of ['true', '{gpg: true}', '{sops: key.txt}'])
    expect(isJudged('build.decrypt', wrong, [])).toBe(true);
});
