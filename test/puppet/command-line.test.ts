import { readFileSync, realpathSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { makeConfigurationPlain } from '../../src/environment/plain-configuration.js';
import { prepareInvocation } from '../../src/puppet/command-line.js';
import { readHieraNeeds } from '../../src/puppet/hiera-needs.js';
import { localeVariables } from '../../src/puppet/locale.js';
import { LONGEST_NAME, readCounts, readRunReport } from '../../src/puppet/run-report.js';
import { failureOf } from '../../src/puppet/run.js';
import { MOST_NAMES } from '../../src/puppet/runner.js';
import { recordingLogger } from '../support/context.js';
import { withLocale } from '../support/locale.js';
import { scratch, writeFiles } from '../support/scratch.js';

function directoryWith(files: Record<string, string | Buffer>) {
  const directory = scratch();
  writeFiles(directory, files);
  return directory;
}

async function needsOf(hiera: string | Buffer) {
  const needs = await readHieraNeeds(directoryWith({ 'hiera.yaml': hiera }));
  return Object.entries(needs)
    .flatMap(([name, needed]) => (needed ? [name] : []))
    .join(' ');
}

describe('hiera.yaml', () => {
  const v5 = (path: string) => `version: 5\nhierarchy:\n  - {name: a, path: "${path}"}\n`;
  const v3 = (datadir: string) => `:backends:\n  - yaml\n:yaml:\n  :datadir: "${datadir}"\n`;

  test.each([
    [v5('%{facts.networking.hostname}/%{facts.processors.count}.yaml'), ''],
    [`# was %{::hostname} in settings::confdir\n${v5('common.yaml')}`, ''],
    [v5('common.yaml').replace('5', '"5"'), ''],
    [v5('%{::hostname}.yaml'), 'legacyFacts'],
    [v5('%{facts.operatingsystemmajrelease}.yaml'), 'legacyFacts'],
    [v5('%{settings::confdir}/x.yaml'), 'confdir'],
    [v3('/srv/data'), 'version3 legacyFacts'],
    [v3('data'), 'version3 legacyFacts relativePaths'],
    [v3('%{::settings::confdir}/%{::environment}/hieradata'), 'version3 legacyFacts confdir'],
    ['backends: yaml\nyaml: {datadir: /srv}\n', 'version3 legacyFacts'],
    [':backends: [yaml, eyaml]\n:yaml: {":datadir": /srv}\n', 'version3 legacyFacts codedir'],
    ['', 'version3 legacyFacts codedir'],
    ['version: [5', ''],
    ['a: &a [*a]', ''],
  ])('%j needs: %s', async (hiera, expected) => {
    expect(await needsOf(hiera)).toBe(expected);
  });

  const level = (options: string) => `version: 5\nhierarchy: [{name: a, path: keys/a, options: ${options}}]`;
  test.each([
    [true, 'hiera.yaml', level('{key: keys/public.pem}')],
    [true, 'hiera.yaml', level('{ring: {homes: ["./%{environment}"]}}')],
    [true, 'hiera.yaml', level('{key: "%{facts.site}/public.pem"}')],
    [true, 'hiera.yaml', 'version: 5\ndefaults: {options: {gpg_gnupghome: keys}}'],
    [true, 'hiera.yaml', ':backends: eyaml\n:eyaml: {":datadir": /srv, ":pkcs7_public_key": keys/a}'],
    [true, 'site/app/hiera.yaml', level('{key: keys/public.pem}')],
    [false, 'hiera.yaml', level('{key: /keys/a, method: pkcs7, address: "https://keys/a", port: 1}')],
    [false, 'hiera.yaml', level('{key: "%{settings::ssldir}/a"}')],
    [false, 'site/app/hiera.yaml', 'options: ['],
  ])('Puppet must start in the environment: %s, when %s is %j', async (expected, file, text) => {
    const directory = directoryWith({ 'environment.conf': 'modulepath = site', 'keys/a': '', [file]: text });
    expect((await readHieraNeeds(directory)).relativePaths).toBe(expected);
  });

  test.each([
    ['a BOM', (text: string) => Buffer.from(`\ufeff${text}`)],
    ['UTF-16', (text: string) => Buffer.from(`\ufeff${text}`, 'utf16le')],
  ])('saved with %s and CRLF, it is made plain', async (_, encode) => {
    const clean = v5('%{fqdn}.yaml');
    const directory = directoryWith({
      'hiera.yaml': encode(clean.replaceAll('\n', '\r\n')),
      'environment.conf': 'a = b\r\n',
    });
    expect(Object.keys(await makeConfigurationPlain(directory))).toEqual(['hiera.yaml']);
    expect(readFileSync(join(directory, 'hiera.yaml'), 'utf8')).toBe(clean);
  });

  test('a link to a file elsewhere is never written through', async () => {
    const outside = join(directoryWith({ file: '\ufeffkept' }), 'file');
    const directory = scratch();
    symlinkSync(outside, join(directory, 'hiera.yaml'));
    expect(await makeConfigurationPlain(directory)).toEqual({});
    expect(readFileSync(outside, 'utf8')).toBe('\ufeffkept');
  });

  test('an enormous one is refused', async () => {
    await expect(needsOf(Buffer.alloc(2 << 20, '#'))).rejects.toThrow('hiera.yaml is larger than 1 MiB');
    await expect(needsOf(`hierarchy: [${'a, '.repeat(30_000)}]`)).rejects.toThrow('too many values');
  });
});

describe('the command line', () => {
  async function argsFor(files: Record<string, string>, extra: string[] = [], noop = false) {
    const root = directoryWith({ 'web/manifests/site.pp': '', 'conf/.keep': '', ...files });
    const { args } = await prepareInvocation('puppet', ['--confdir', join(root, 'conf'), ...extra], {
      environmentPath: root,
      environment: 'web',
      version: null,
      noop,
      facts: {},
      workDirectory: scratch(),
      log: recordingLogger().log,
    });
    return { root, args, last: (flag: string) => args[args.lastIndexOf(flag) + 1] };
  }

  test('turns reports off only where the node configures none', async () => {
    expect(
      (await argsFor({ 'conf/puppet.conf': '# reports = http\nreportsdir = x' })).last('--reports'),
    ).toBe('none');
    expect((await argsFor({ 'conf/puppet.conf': '[main]\r\n  reports=http\r\n' })).args).not.toContain(
      '--reports',
    );
    expect((await argsFor({}, ['--reports=http'])).args).not.toContain('--reports');
  });

  test.each([
    [[], undefined, 'links'],
    [[], 'bin/enc', 'real'],
    [['--node_terminus=exec'], undefined, 'real'],
    [['--versioned_environment_dirs'], undefined, 'real'],
  ])('with %j and the classifier %s, a linked environment is found in %s', async (extra, enc, expected) => {
    const root = directoryWith({ 'real/web/manifests/site.pp': '', 'links/other/manifests/site.pp': '' });
    symlinkSync('../real/web', join(root, 'links/web'));
    const { args } = await prepareInvocation('puppet', ['--confdir', root, ...extra], {
      ...{ environmentPath: join(root, 'links'), environment: 'web', version: null, noop: false, facts: {} },
      ...{ enc, workDirectory: scratch(), log: recordingLogger().log },
    });
    expect(args[args.indexOf('--environmentpath') + 1]).toBe(join(root, expected));
  });

  test.each([
    [{}, { LANG: 'C.UTF-8' }],
    [{ LANG: '', LC_ALL: '', LC_TIME: 'C' }, { LANG: 'C.UTF-8' }],
    [{ LANG: 'xx_XX.UTF-8' }, { LC_CTYPE: 'C.UTF-8' }],
    [{ LC_ALL: 'xx_XX.utf8' }, { LC_ALL: 'C.UTF-8' }],
    [{ LANG: 'C' }, {}],
    [{ LANG: 'xx_XX.UTF-8', LC_CTYPE: 'C.UTF-8' }, {}],
    [{ LC_ALL: 'de_DE.ISO-8859-1' }, {}],
  ])('with the locale %j, Puppet also gets %j', async (locale, expected) => {
    expect(await withLocale(locale, localeVariables)).toEqual(expected);
  });

  test('puppet_args cannot undo --noop or move the environment', async () => {
    const { args, last } = await argsFor({}, ['--no-noop', '--environment', 'other'], true);
    expect(args.indexOf('--noop')).toBeGreaterThan(args.indexOf('--no-noop'));
    expect(last('--environment')).toBe('web');
  });

  test('gives Hiera 3 the flags that Puppet 8 needs, and a confdir that leads to the release', async () => {
    const hiera = ':yaml: {":datadir": "%{settings::confdir}/environments/%{environment}/data"}';
    const { root, args, last } = await argsFor({
      'web/hiera.yaml': hiera,
      'conf/environments/web/stale': '',
    });
    expect(args).toEqual(expect.arrayContaining(['--strict=warning', '--include_legacy_facts']));
    expect(last('--hiera_config')).toBe(join(root, 'web/hiera.yaml'));
    expect(realpathSync(join(last('--confdir'), 'environments/web'))).toBe(join(root, 'web'));
  });
});

describe("Puppet's report", () => {
  test('names are capped in number and length', async () => {
    const resources = Array.from(
      { length: 500 },
      (_, n) => `  R${n}:\n    resource: File[${n}${'x'.repeat(500)}]\n    changed: true\n`,
    );
    const directory = directoryWith({ report: `---\nresource_statuses:\n${resources.join('')}` });
    const { changed } = await readRunReport(join(directory, 'report'));
    expect(changed.map((name) => name.length)).toEqual(Array(MOST_NAMES).fill(LONGEST_NAME));
  });

  test('a name is read whole, however many lines it is folded over', async () => {
    const folded = Array(60).fill('\\U0001F600').join('\n      ');
    const name = `"File[${folded}]"`;
    const report = `---\nresource_statuses:\n  R:\n    resource: ${name}\n    containment_path:\n    - ${name}\n    - ${name}\n    failed: true\n`;
    const { failed, failedWithin } = await readRunReport(join(directoryWith({ report }), 'report'));
    expect([failed, failedWithin]).toEqual(Array(2).fill([`File[${Array(60).fill('😀').join(' ')}]`]));
  });

  test.each(['', 'resources: [', 'resources:', '\0\0'])(
    'a summary cut to %j gives no counts',
    async (summary) => {
      expect(await readCounts(join(directoryWith({ summary }), 'summary'))).toBeNull();
    },
  );
});

test("exit code 255 is Puppet's own, and no signal", () => {
  expect(failureOf({ exitCode: 255, cutShort: null }, null)).toBe('Puppet failed with exit code 255.');
  expect(failureOf({ exitCode: 137, cutShort: null }, null)).toBe('Puppet was killed by signal 9.');
});
