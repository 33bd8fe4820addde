import { readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { UsageError } from '../../src/basics/errors.js';
import { packageFile } from '../../src/basics/package-files.js';
import { parseSettings } from '../../src/settings/parse.js';
import { settingsSchema } from '../../src/settings/schema.js';
import { recordingLogger } from '../support/context.js';
import { fixtureFile } from '../support/fixtures.js';

const FILE = '/etc/site/settings.yaml';
const FINGERPRINT = '3B2D5B8D17641B3EF55E3E51A5911736962F0145';

function load(content: string | Buffer) {
  const { log, logged } = recordingLogger();
  return { ...parseSettings(Buffer.from(content), FILE, log), log, logged };
}

const valuesOf = (content: string | Buffer) =>
  parseSettings(Buffer.from(content), FILE, recordingLogger().log);

const CLEAN = `general:
  s3_bucket: releases
  gpg_signing_key: 01234567
agent:
  daemon_minimal: true
  daemon_frequency: 60
  facts:
    role: web
`;

test.each([
  ['CRLF', CLEAN.replaceAll('\n', '\r\n')],
  ['a BOM', `\ufeff${CLEAN}`],
  ['UTF-16 from PowerShell', Buffer.from(`\ufeff${CLEAN.replaceAll('\n', '\r\n')}`, 'utf16le')],
  ['big-endian UTF-16', Buffer.from(`\ufeff${CLEAN}`, 'utf16le').swap16()],
  ['trailing spaces', CLEAN.replaceAll('\n', '  \n')],
  ['no last line end', CLEAN.trimEnd()],
  ['a document marker', `---\n${CLEAN}...\n`],
  [
    'blank values and sections',
    `${CLEAN}  region: \n  proxy_uri: ~\n  node_name: ''\n  puppet_args:\nbuild:\n`,
  ],
  [
    'yes, and quoted numbers',
    CLEAN.replace('true', 'yes').replace('60', '"60"').replace('01234567', "'01234567'"),
  ],
  ['a time with a unit', CLEAN.replace('60', '1m')],
])('a file with %s equals the clean one', (_name, content) => {
  expect(valuesOf(content)).toEqual(valuesOf(CLEAN));
});

test.each(['01234567', '12345678', '1234E567', '0x00001234', '0000000012345678'])(
  'the key id %s keeps its digits',
  (id) => {
    expect(load(`general:\n  gpg_signing_key: ${id}\n`).general.gpg_signing_key).toBe(id);
  },
);

test('pinned keys are fingerprints as gpg prints them, or files beside the settings', () => {
  const spaced = FINGERPRINT.toLowerCase().replace(/.{4}/g, '$& ');
  expect(
    load(`general:\n  trusted_keys:\n    - ${spaced}\n    - keys/team.asc\n    -\n`).general.trusted_keys,
  ).toEqual([{ fingerprint: FINGERPRINT }, { file: '/etc/site/keys/team.asc' }]);
  expect(load(`general: {trusted_keys: ${'1'.repeat(40)}}`).general.trusted_keys).toEqual([
    { fingerprint: '1'.repeat(40) },
  ]);
});

test('paths start at the file or at home, and URLs are left alone', () => {
  const { general, build } = load(`
general: {store_path: store, app_cache: ~/cache, s3_endpoint: s3.example.com}
build:
  puppetcode: ../control
  sources: [{remote: "git@example.com:web.git", prefix: web}]
`);
  expect(general).toMatchObject({
    store_path: '/etc/site/store',
    app_cache: `${homedir()}/cache`,
    s3_endpoint: 'https://s3.example.com',
  });
  expect(build).toMatchObject({
    puppetcode: '/etc/control',
    sources: [{ remote: 'git@example.com:web.git' }],
  });
});

test('facts keep their types, and what only looks like a number stays text', () => {
  const facts =
    '{n: 3, f: 1.5, on: yes, quoted: "3", zip: 01234, v: 1.10, empty: "", list: [1, a], map: {deep: false}}';
  expect(load(`agent:\n  facts: ${facts}\n`).agent.facts).toEqual({
    ...{ n: 3, f: 1.5, on: true, quoted: '3', zip: '01234', v: '1.10', empty: '' },
    ...{ list: [1, 'a'], map: { deep: false } },
  });
});

test('anchors and merge keys share credentials between sections', () => {
  const { agent } = load(
    'build: &aws\n  region: eu-west-1\n  proxy_uri: http://proxy:3128\nagent:\n  <<: *aws\n  region: us-east-2\n',
  );
  expect(agent).toMatchObject({ region: 'us-east-2', proxy_uri: 'http://proxy:3128' });
});

test.each(['"true"', '1', 'disabled'])(
  'gpg_disable: %s leaves signatures on, as in the gem, and warns',
  (value) => {
    const { general, logged } = load(`general:\n  gpg_disable: ${value}\n`);
    expect(general.gpg_disable).toBe(false);
    expect(logged()).toContain(`${FILE}:2: general.gpg_disable`);
  },
);

test.each([
  ['general:\n  s3_buckett: x\n', ':2: general.s3_buckett', 'general.s3_bucket'],
  ['agent:\n  environment: a\n  links: hard\n', ':3: agent.links', 'build.links'],
  ['agent:\n  regoin: x\n', ':2: agent.regoin', 'agent.region'],
  ['genral:\n  s3_bucket: x\n', ':1: genral', 'general'],
])('an unknown key warns and suggests the nearest: %j', (content, place, meant) => {
  expect(load(content).logged()).toMatch(
    new RegExp(`${FILE}${place} is not a setting.*Did you mean ${meant}\\?`),
  );
});

describe('an error names file, line and key', () => {
  test.each(
    [
      ['agent:\n  environment: a\n  daemon_frequency: soon\n', ':3: agent.daemon_frequency must be'],
      ['build:\n\n  links: soft\n', ':3: build.links must be hard or symbolic'],
      ['agent:\n  environment: ../a\n', ':2: agent.environment must be the name'],
      ['agent:\n  daemon_minimal: maybe\n', ':2: agent.daemon_minimal must be true or false'],
      ['general:\n  s3_bucket: [a, b]\n', ':2: general.s3_bucket must be one value'],
      [
        `general:\n  trusted_keys:\n    - ${FINGERPRINT}\n    - 962F0145\n`,
        ':4: general.trusted_keys.1 must be a full fingerprint',
      ],
      ['general:\n  s3_bucket: a\n  store_path: b\n', ':3: general.store_path and general.s3_bucket'],
      [
        `general:\n  gpg_disable: true\n  trusted_keys: [${FINGERPRINT}]\n`,
        ':2: general.gpg_disable is true',
      ],
      [
        'build:\n  access_key_id: AKIA\ngeneral: {s3_bucket: a}',
        ':2: build.access_key_id needs secret_access_key',
      ],
      ['general: text\n', ':1: general must be a map'],
      ['general:\n  s3_bucket: a\n  s3_bucket: b\n', ':3:3: s3_bucket is given twice'],
      ['general:\n\ts3_bucket: a\n', ':2:1: this is not valid YAML'],
      ['build:\n  include_branches: [*-dev]\n', ':2: build.include_branches.0 refers to'],
      ['# nothing\n', ' holds no settings'],
      ['agent: &a\n  facts: *a\n', ': more than 32 levels'],
      [`agent: ${'['.repeat(20_000)}`, ':'],
    ].map(([content, message]) => [message, content]),
  )('%s', (message, content) => {
    expect(() => load(content)).toThrow(UsageError);
    expect(() => load(content)).toThrow(FILE + message);
  });

  test('and all errors at once', () => {
    expect(() => load('build:\n  links: soft\nagent:\n  channel: a/b\n')).toThrow(
      /:2: build.links.*\n.*:4: agent.channel/,
    );
  });
});

test.each([
  '"hunter2secret',
  '{hunter2secret',
  '*hunter2secret',
  'a: hunter2secret',
  '[hunter2secret]',
  '|hunter2secret',
])('a malformed secret, %s, stays out of the message', (value) => {
  const parse = () =>
    load(`general: {s3_bucket: a}\nbuild:\n  access_key_id: AKIA\n  secret_access_key: ${value}\n`);
  expect(parse).toThrow(UsageError);
  expect(parse).not.toThrow(/hunter2/);
});

test('secrets are hidden from the log once they are loaded', () => {
  const { log, logged } = load(
    'build: {access_key_id: AKIA, secret_access_key: hunter2secret, forge_token: forge-token}',
  );
  log.info('hunter2secret forge-token');
  expect(logged()).toBe('*** ***\n');
});

test('the example file names every setting, and loads without a warning', () => {
  const example = readFileSync(packageFile('settings.example.yaml'), 'utf8');
  expect(load(example).logged()).toBe('');
  for (const [section, { shape }] of Object.entries(settingsSchema('/').shape)) {
    const text = new RegExp(`^${section}:\\n((  .*)?\\n)*`, 'm').exec(example)![0];
    expect([...text.matchAll(/^ {2}(\w+):/gm)].map(([, key]) => key).sort()).toEqual(
      Object.keys(shape).sort(),
    );
  }
});

test('any mangling of the example gives settings or a clear error', () => {
  const example = readFileSync(packageFile('settings.example.yaml'), 'utf8').replace(/^ *#.*\n/gm, '');
  const piece = fc.constantFrom(
    ...':-[]{}&*!|>%@`"\'#,?\t\n\0',
    '<<: ',
    '!!binary ',
    '&a ',
    '*a',
    '---\n',
    '__proto__: ',
  );
  const edits = fc.array(fc.tuple(fc.nat(example.length), piece), { minLength: 1, maxLength: 4 });
  const property = fc.property(edits, (insertions) => {
    const text = insertions.reduce(
      (rest, [at, inserted]) => rest.slice(0, at) + inserted + rest.slice(at),
      example,
    );
    try {
      expect(load(text).agent.environment).toMatch(/^\w+$/);
    } catch (error) {
      expect(error).toBeInstanceOf(UsageError);
    }
  });
  fc.assert(property, { seed: 2, numRuns: 300 });
});

describe("the gem's own files", () => {
  test("a node's settings, as its bootstrap script wrote them", () => {
    const { general, agent, logged } = load(readFileSync(fixtureFile('gem/bootstrap/settings.yaml')));
    expect(logged()).toBe('');
    expect(general).toMatchObject({
      s3_bucket: 'example-bucket',
      s3_prefix: '',
      gpg_disable: false,
      gpg_signing_key: '962F0145',
    });
    expect(agent).toMatchObject({
      environment: 'staging',
      daemon_frequency: 60,
      daemon_minimal: true,
      access_key_id: null,
    });
  });
});
