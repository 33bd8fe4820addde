import { describe, expect, test } from '@jest/globals';
import type { FixtureEnvironment } from '../../support/artifact-fixture.js';
import { compared, fromGem, parted } from './support.js';

const STDLIB = { 'init.pp': 'class stdlib {}\n' };
const [NTP_1, NTP_2] = [
  { 'init.pp': 'one\n', same: 'same\n' },
  { 'init.pp': 'two\n', same: 'same\n' },
];
const SITE = { 'site.pp': 'include ntp\n' };

function site(ntp: 1 | 2, extra: Partial<FixtureEnvironment> = {}): FixtureEnvironment {
  return {
    commit: String(ntp).repeat(40),
    files: { ...SITE, '.r10k-deploy.json': `{"n": ${ntp}}`, ...extra.files },
    modules: { 'modules/stdlib': STDLIB, 'modules/ntp': ntp === 1 ? NTP_1 : NTP_2, ...extra.modules },
    moduleDetails: {
      'modules/ntp': { ref: `v${ntp}`, resolved: (ntp === 1 ? 'a' : 'b').repeat(40) },
      ...extra.moduleDetails,
    },
  };
}

describe('two parted releases', () => {
  test('a summary, then a shared change once', async () => {
    const from = parted({ production: site(1), staging: site(1), still: site(1) });
    const to = parted({ production: site(2), staging: site(2, { files: { new: 'new\n' } }), still: site(1) });
    expect((await compared(from, to)).text).toBe(
      `From release ${from.version.slice(0, 12)} to release ${to.version.slice(0, 12)}:

production: changed (commit 111111111111 -> 222222222222)
  moved  modules/ntp  v1 (aaaaaaaaaaaa) -> v2 (bbbbbbbbbbbb)
staging: changed (commit 111111111111 -> 222222222222)
  moved  modules/ntp  v1 (aaaaaaaaaaaa) -> v2 (bbbbbbbbbbbb)
Unchanged: still
2 files changed, 2 insertions, 1 deletion

# Control repo, in staging
diff --git a/staging/new b/staging/new
new file mode 100644
--- /dev/null
+++ b/staging/new
@@ -0,0 +1 @@
+new

# Module modules/ntp, in production, staging
diff --git a/production/modules/ntp/init.pp b/production/modules/ntp/init.pp
--- a/production/modules/ntp/init.pp
+++ b/production/modules/ntp/init.pp
@@ -1 +1 @@
-one
+two`,
    );
    expect(from.rootsRead.toSorted()).toEqual(['ntp', 'production', 'staging']);
  });

  test('the same release, compressed otherwise, is not even fetched', async () => {
    const [from, to] = [parted({ production: site(1) }, { gzipLevel: 0 }), parted({ production: site(1) })];
    expect((await compared(from, to)).text).toMatch(/: no changes\.$/);
    expect([...from.rootsRead, ...to.rootsRead]).toEqual([]);
  });

  test('a new commit with the same files is no change, but a deeper file of that name is', async () => {
    const from = parted({ production: site(1) });
    const recorded = await compared(
      from,
      parted({ production: site(1, { files: { '.r10k-deploy.json': '' } }) }),
    );
    expect(recorded.diff).toMatchObject({ environments: [], unchangedEnvironments: ['production'] });
    const deeper = await compared(
      from,
      parted({ production: site(1, { files: { 'a/.r10k-deploy.json': '' } }) }),
    );
    expect(deeper.outline).toEqual([[null, 'production', ['added a/.r10k-deploy.json']]]);
  });

  test('only equal changes are joined', async () => {
    const from = parted({ a: site(1, { files: { own: 'a' } }), b: site(1), c: site(2) });
    const files = { 'site.pp': '' };
    const to = parted({ a: site(2, { files: { ...files, own: 'a' } }), b: site(2, { files }), c: site(1) });
    expect((await compared(from, to)).outline).toEqual([
      [null, 'a,b', ['changed site.pp']],
      ['modules/ntp', 'a,b', ['changed modules/ntp/init.pp']],
      ['modules/ntp', 'c', ['changed modules/ntp/init.pp']],
    ]);
  });

  test('modules added, removed, changed in place, and taken from another source', async () => {
    const pin = { resolved: 'c'.repeat(40) };
    const from = site(1, {
      modules: { 'modules/old': { a: '' }, 'modules/trim': { a: '', 'spec/b': '' } },
      moduleDetails: { 'modules/old': pin, 'modules/stdlib': pin, 'modules/trim': pin },
    });
    const to = site(1, {
      modules: { 'modules/new': { b: '' }, 'modules/trim': { a: '' } },
      moduleDetails: {
        'modules/new': { type: 'forge', source: 'acme-new', ref: '1.0.0', ...pin },
        'modules/stdlib': { source: 'https://fork.example.com/s', ref: pin.resolved, ...pin },
        'modules/trim': pin,
      },
    });
    const { text } = await compared(parted({ production: from }), parted({ production: to }));
    expect(text.split('\n').slice(3, 7)).toEqual([
      '  added    modules/new     acme-new 1.0.0 (cccccccccccc)',
      '  removed  modules/old     main (cccccccccccc)',
      '  moved    modules/stdlib  https://git.example.com/stdlib.git main (cccccccccccc) -> https://fork.example.com/s cccccccccccc',
      '  changed  modules/trim    main (cccccccccccc)',
    ]);
  });

  test('files that move from the control repo, or a smaller module, into a module are compared in place', async () => {
    const from = parted({
      production: { files: { 'lib/own': '1', 'lib/edited': '1' }, modules: { 'lib/inner': { a: '1' } } },
    });
    const to = parted({
      production: { files: {}, modules: { lib: { own: '1', edited: '2', 'inner/a': '1' } } },
    });
    expect((await compared(from, to)).outline).toEqual([['lib', 'production', ['changed lib/edited']]]);
  });

  test('a new environment shows what is new, and a removed one is only named', async () => {
    const from = parted({ production: site(1), gone: site(1) });
    const { text, outline } = await compared(from, parted({ production: site(1), feature: site(2) }));
    expect(text).toContain(
      'feature: added (commit 222222222222, 2 modules)\ngone: removed (commit 111111111111, 2 modules)',
    );
    expect(outline).toEqual([
      [null, 'feature', ['added site.pp']],
      ['modules/ntp', 'feature', ['added modules/ntp/init.pp', 'added modules/ntp/same']],
    ]);
    expect(from.rootsRead).toEqual([]);
  });

  test('an environment asked for by name is shown in full, and alone', async () => {
    const [from, to] = [
      parted({ production: site(1), gone: site(1) }),
      parted({ production: site(2), feature: site(1) }),
    ];
    for (const name of ['gone', 'feature']) {
      const { outline } = await compared(from, to, { environments: [name] });
      expect(outline.map(([module, names]) => [module, names])).toEqual([
        [null, name],
        ['modules/ntp', name],
        ['modules/stdlib', name],
      ]);
    }
    await expect(compared(from, to, { environments: ['prodution'] })).rejects.toMatchObject({
      exitCode: 2,
      advice: 'Did you mean "production"?',
    });
  });

  test('with nothing published, everything is added', async () => {
    const { text, outline } = await compared(undefined, parted({ a: site(1), b: site(1) }));
    expect(text).toMatch(/^From nothing published to/);
    expect(outline.map(([module, names]) => [module, names])).toEqual([
      [null, 'a,b'],
      ['modules/ntp', 'a,b'],
      ['modules/stdlib', 'a,b'],
    ]);
  });

  test('a hostile release is refused', async () => {
    const from = parted({ production: { files: {}, rawEntries: [{ path: '/etc/passwd' }] } });
    await expect(compared(from, parted({ production: site(1) }))).rejects.toMatchObject({ exitCode: 3 });
  });
});

describe("the gem's release", () => {
  const deploys = [
    { name: 'ntp', version: 'v1', sha: 'a'.repeat(40) },
    { name: 'stdlib', version: 'worded otherwise', sha: null },
    { name: 'old', version: '2.0.0', sha: null },
  ];
  const deployed = (record: string, extra = {}) => ({
    ...SITE,
    '.r10k-deploy.json': record,
    'modules/stdlib/init.pp': STDLIB['init.pp'],
    'modules/ntp/init.pp': NTP_1['init.pp'],
    'modules/ntp/same': NTP_1.same,
    'empty/': '',
    ...extra,
  });
  const RECORD = JSON.stringify({ signature: '1'.repeat(40), started_at: 'then', module_deploys: deploys });

  test.each([RECORD, '{"signature": 5}', '{', 'null', '\0'])(
    'unchanged code shows no changes (%#)',
    async (record) => {
      const [gem, ours] = [fromGem({ production: deployed(record) }), parted({ production: site(1) })];
      expect((await compared(gem, ours)).text).toMatch(
        /^From the gem's release 0123456789ab .*: no changes\.$/,
      );
      expect((await compared(ours, gem)).diff.environments).toEqual([]);
    },
  );

  test("modules are named with r10k's refs, and a shared change is shown once", async () => {
    const files = deployed(RECORD, { 'vendor/old/a': '' });
    const to = site(2, { modules: { 'modules/new': { a: '' } } });
    const { diff, text, outline } = await compared(fromGem({ a: files, b: files }), parted({ a: to, b: to }));
    expect(text).toContain('a: changed (commit 111111111111 -> 222222222222)');
    expect(text).toContain('v1 (aaaaaaaaaaaa) -> v2 (bbbbbbbbbbbb)');
    expect(diff.environments[0].modules.map(({ status, name }) => `${status} ${name}`)).toEqual([
      'added new',
      'moved ntp',
      'removed old',
    ]);
    expect(outline.map(([, names]) => names)).toEqual(['a,b', 'a,b', 'a,b']);
  });

  test('a new environment shows only the modules that the gem had nowhere', async () => {
    const [from, to] = [fromGem({ a: deployed(RECORD) }), parted({ a: site(1), b: site(2) })];
    const modulesShown = async (environments: string[]) =>
      (await compared(from, to, { environments })).diff.changes.map(({ module }) => module);
    expect(await modulesShown([])).toEqual([null, 'modules/ntp']);
    expect(await modulesShown(['b'])).toEqual([null, 'modules/ntp', 'modules/stdlib']);
  });

  test('a module that r10k did not note is changed, not added', async () => {
    const { diff } = await compared(fromGem({ a: deployed('{}') }), parted({ a: site(2) }));
    expect(diff.environments[0].modules).toMatchObject([{ name: 'ntp', status: 'changed' }]);
  });

  test("two of the gem's releases compare, one environment at a time too", async () => {
    const from = fromGem({ a: deployed(RECORD), b: { x: '1' } });
    const to = {
      ...fromGem({ a: deployed(RECORD, { 'site.pp': '' }), b: { x: '2' } }),
      version: 'f'.repeat(32),
    };
    expect((await compared(from, to, { environments: ['a'] })).outline).toEqual([
      [null, 'a', ['changed site.pp']],
    ]);
  });
});
