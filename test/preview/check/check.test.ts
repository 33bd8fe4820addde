import { beforeAll, describe, expect, test } from '@jest/globals';
import { build } from '../../../src/build/build.js';
import { check } from '../../../src/preview/check/check.js';
import type { CheckResult } from '../../../src/preview/check/result.js';
import { addBranch, mod } from '../../build/fixture.js';
import { testContext } from '../../support/context.js';
import { gitRepo } from '../../support/git.js';
import { FILES } from './broken-site.js';

describe('a site with one of each fault', () => {
  let result: CheckResult;
  const problemsIn = (file: string | null) => result.problems.filter((problem) => problem.file === file);

  beforeAll(async () => {
    const ntp = gitRepo({
      'manifests/init.pp': 'class ntp {\n  oops oops oops(\n}\n',
      'spec/a.pp': '{{',
      'manifests/renamed.pp': 'class chrony::renamed {}',
    });
    const data = gitRepo({ 'common.yaml': 'a: 1\nb: [\n' });
    const control = gitRepo({
      ...Object.fromEntries(Object.entries(FILES).map(([path, [content]]) => [path, content])),
      'site/puppet-dashed/manifests/init.pp': 'class dashed {}',
      Puppetfile: mod('ntp', ntp),
    });
    addBranch(control, 'copy');
    const only = { site: null, extra: null, data: null, 'environment.conf': null };
    addBranch(control, 'bare', { ...only, manifests: null, 'hiera.yaml': '\ufeffversion: 5\n' });
    addBranch(control, 'hiera3', {
      ...only,
      'manifests/more': null,
      Puppetfile: mod('hieradata', data, ":install_path => 'vendor'"),
      'hiera.yaml':
        ':hierarchy: [common]\n:yaml:\n  :datadir: "%{::settings::confdir}/%{::environment}/vendor/hieradata"\n',
    });
    addBranch(control, 'astray', {
      ...{ site: null, extra: null, 'manifests/more': null, Puppetfile: null },
      'environment.conf': '# Paths.\nmodulepath site\n',
      'pupistry/stand-ins.yaml': 'data: {}\ndb::password: x\n',
      'hiera.yaml': 'version: 5\ndefaults: {datadir: dat, data_hash: yaml_data}\n',
    });
    const site = testContext({
      build: { puppetcode: control.path },
      agent: { puppet_args: ['--strict=error'] },
    });
    await build(site);
    result = await check(site);
  });

  test.each(Object.entries(FILES))('%s', (path, [, ...expected]) => {
    const found = problemsIn(path).filter(({ environments }) => environments.includes('master'));
    expect(
      found
        .toSorted((a, b) => a.line! - b.line!)
        .map(({ line, severity, message }) => [line, severity, message]),
    ).toEqual(expected.map(([line, severity, words]) => [line, severity, expect.stringContaining(words)]));
    for (const { environments } of found) expect(environments).toEqual(['copy', 'master']);
  });

  test("a Puppetfile's module is named, once for all the environments that have it", () => {
    expect(result.problems.filter(({ module }) => module === 'ntp')).toMatchObject([
      { file: 'modules/ntp/manifests/init.pp', line: 3, environments: ['bare', 'copy', 'master'] },
      { file: 'modules/ntp/manifests/renamed.pp', severity: 'warning' },
    ]);
  });

  test('data is found through version 3, in what the Puppetfile installs', () => {
    expect(problemsIn('vendor/hieradata/common.yaml')).toMatchObject([
      { severity: 'error', environments: ['hiera3'] },
    ]);
  });

  test('what concerns a whole environment or module', () => {
    expect(problemsIn(null)).toMatchObject([
      { message: expect.stringContaining('no manifest'), environments: ['bare'] },
    ]);
    expect(problemsIn('site/puppet-dashed')).toMatchObject([{ severity: 'warning' }]);
    expect(
      problemsIn('hiera.yaml').filter(({ environments }) => environments.includes('bare')),
    ).toMatchObject([{ severity: 'warning', message: expect.stringContaining('byte-order mark') }]);
  });

  test('configuration that leads nowhere', () => {
    expect(result.problems.filter(({ environments }) => environments.includes('astray'))).toMatchObject([
      { file: 'environment.conf', line: 2, severity: 'error' },
      {
        file: 'pupistry/stand-ins.yaml',
        line: 2,
        message: expect.stringContaining("no section 'db::password'"),
      },
      { file: 'hiera.yaml', severity: 'warning', message: expect.stringContaining('data/ holds some') },
    ]);
  });

  test('no message names a scratch folder', () => {
    expect(result).toMatchObject({ passed: false, full: true, puppet: expect.stringMatching(/^\d+\./) });
    expect(JSON.stringify(result)).not.toMatch(/pupistry-tmp|work-/);
  });
});
