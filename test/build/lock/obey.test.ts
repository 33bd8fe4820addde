import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync, readdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { writeLocalEnvironment } from '../../../src/build/local-environment.js';
import { startForge, startServer } from '../../support/forge.js';
import { moduleArchive, tarball } from '../../support/forge-archives.js';
import { gitRepo } from '../../support/git.js';
import { scratch, writeFiles } from '../../support/scratch.js';
import { addBranch, gitCommands, mod, withGitConfig, withVariables } from '../fixture.js';
import { type Forge, lockSite, publish } from './support.js';

let forge: Forge;
beforeAll(async () => {
  forge = await startForge();
});

const archivesIn = (cache: string) => readdirSync(join(cache, 'downloads/archives'));

test('builds take what the lock names of every kind of source, and ask for nothing that is cached', async () => {
  const repo = gitRepo({ file: 'first' });
  const deep = repo.git('rev-parse', 'HEAD');
  const tagged = repo.commit({ file: 'second' });
  repo.git('tag', '--annotate', '--message', 'One', 'v1');
  const tip = repo.commit({ file: 'third' });
  const lib = publish(forge, 'acme-lib', '1.0.0');
  let served = tarball({ file: 'first' });
  const web = await startServer((_, response) => response.end(served));
  const [svn, files] = [join(scratch(), 'svn'), scratch()];
  writeFiles(files, { file: 'first' });
  execFileSync('svnadmin', ['create', svn]);
  execFileSync('svn', ['import', '-qm', 'One', files, `file://${svn}/trunk`]);
  const site = lockSite(forge, {
    Puppetfile: `${mod('tip', repo)}${mod('tagged', repo, "tag: 'v1'")}${mod('deep', repo, `ref: '${deep.slice(0, 10)}'`)}
      ${mod('fallen', repo, "ref: 'gone', default_branch: 'v1'")}
      mod 'acme/lib', '>= 1.0.0', '< 3.0.0'
      mod 'packed', type: 'tarball', source: '${web.url.replace('//', '//me:a-secret@')}/x.tgz'
      mod 'old', svn: 'file://${svn}/trunk'
      mod 'own', local: true`,
  });
  await site.lockAndCommit();
  expect(site.text()).not.toContain('a-secret');
  expect(Object.keys(site.locked())).toEqual(['deep', 'fallen', 'lib', 'old', 'packed', 'tagged', 'tip']);
  const expected = {
    tip,
    tagged,
    deep,
    fallen: tagged,
    lib: lib.sha256,
    old: '1',
    packed: site.locked().packed,
    own: null,
  };

  repo.commit({ file: 'fourth' });
  repo.git('tag', '--force', 'v1');
  publish(forge, 'acme-lib', '2.0.0');
  execFileSync('svn', ['mkdir', '-qm', 'Two', `file://${svn}/trunk/later`]);
  expect(await site.another().pins()).toEqual(expected);

  served = tarball({ file: 'second' });
  for (const path of [repo.path, svn]) renameSync(path, `${path}.away`);
  const asked = forge.requests.length + web.requests.length;
  expect(await site.pins()).toEqual(expected);
  expect(await gitCommands(() => site.build())).toEqual(['ls-remote']);
  const refs = (await site.layout()).modules.map(({ ref }) => ref);
  expect(refs.slice(0, 5)).toEqual(['master', 'v1', deep.slice(0, 10), 'v1', '1.0.0']);
  const local = await writeLocalEnvironment(site, {
    directory: site.control.path,
    environmentsDirectory: scratch(),
  });
  expect(readFileSync(join(local.path, 'modules/tip/file'), 'utf8')).toBe('third');
  expect(readFileSync(join(local.path, 'modules/packed/file'), 'utf8')).toBe('first');
  expect(forge.requests.length + web.requests.length).toBe(asked);
  for (const path of [repo.path, svn]) renameSync(`${path}.away`, path);

  const cold = site.another();
  expect(await cold.failure()).toMatch(/module packed .* SHA-256 \w{64}, but pupistry.lock expects/);
  expect(archivesIn(cold.cache)).toHaveLength(2);
});

test('each branch has its own lock or none, and :control_branch floats', async () => {
  const repo = gitRepo({ file: 'first' });
  const first = repo.git('rev-parse', 'HEAD');
  const site = lockSite(forge, {
    Puppetfile: mod('held', repo) + mod('floats', repo, "branch: :control_branch, default_branch: 'master'"),
  });
  addBranch(site.control, 'unlocked');
  await site.lockAndCommit();
  addBranch(site.control, 'feature');
  const feature = addBranch(repo, 'feature', { file: 'feature' });
  const second = repo.commit({ file: 'second' });
  expect(await site.pins()).toEqual({ held: first, floats: second });
  expect(await site.pins('feature')).toEqual({ held: first, floats: feature });
  expect(await site.pins('unlocked')).toEqual({ held: second, floats: second });
});

test('a commit is found on a server that gives only what refs name, and one that is gone is named', async () => {
  const repo = gitRepo({ file: 'first' });
  const first = repo.git('rev-parse', 'HEAD');
  const site = lockSite(forge, { Puppetfile: mod('one', repo) + mod('two', repo) });
  await site.lockAndCommit();
  repo.commit({ file: 'second' });
  const pins = await withGitConfig('[protocol]\nversion = 0', () => site.another().pins());
  expect(pins).toEqual({ one: first, two: first });

  site.control.commit({ 'pupistry.lock': site.text().replace(first, 'a'.repeat(40)) });
  const failure = await site.another().failure();
  expect(failure).toMatch(/module one .* has no commit a{40}, at which it is locked/);
  expect(failure).not.toContain('module two');
});

test('a lock cannot choose a git helper', async () => {
  const lock = `format: 1\ndependencies: false\nmodules:\n  a: {type: git, source: "odd::x", commit: ${'a'.repeat(40)}}`;
  const site = lockSite(forge, { Puppetfile: mod('a', 'odd::x'), 'pupistry.lock': lock });
  expect(await site.failure()).toContain('would run the program git-remote-odd');
});

test('drift is refused with each difference, but a new place for a module is none', async () => {
  const repo = gitRepo({ file: '' });
  for (const name of ['same', 'bumped', 'dropped', 'edited']) publish(forge, `acme-${name}`, '1.0.0');
  const stays = "mod 'acme/same', '1.0.0'\nmod 'acme/edited', '1.x'\n";
  const Puppetfile = `${stays}mod 'acme/bumped', '1.0.0'\nmod 'acme/dropped'\n${mod('moved', repo)}`;
  const site = lockSite(forge, { Puppetfile });
  await site.lockAndCommit();
  site.control.commit({ Puppetfile: `# A comment\nmoduledir 'vendor'\n${Puppetfile}` });
  await site.build();
  expect((await site.layout()).modules[0]?.path).toBe('vendor/same');

  const asked = forge.requests.length;
  site.control.commit({
    Puppetfile: `${stays}mod 'acme/bumped', '2.0.0'\nmod 'acme/new'\n${mod('moved', repo, "ref: 'next'")}`,
    'pupistry.lock': site.text().replace('1.x\n    version: 1.0.0', '1.x\n    version: 2.0.0'),
  });
  for (const failure of [await site.failure(), await site.failure({ from: site.control.path })]) {
    expect(
      failure
        .split('\n')
        .slice(2, 8)
        .map((line) => line.trim()),
    ).toEqual([
      'edited is locked at 2.0.0, which is not 1.x',
      'bumped is forge acme-bumped at "2.0.0", but was locked as forge acme-bumped at "1.0.0"',
      'new is not locked',
      `moved is git ${repo.path} at "next", but was locked as git ${repo.path}`,
      'dropped is locked, but the Puppetfile does not name it',
      'Run "pupistry lock" in a checkout of that branch, and commit pupistry.lock.',
    ]);
  }
  expect(forge.requests).toHaveLength(asked);
});

test("a wrong checksum is refused, even if it is another cached archive's", async () => {
  const [one, two] = [publish(forge, 'acme-one', '1.0.0'), publish(forge, 'acme-two', '1.0.0')];
  const site = lockSite(forge, { Puppetfile: "mod 'acme/one'\nmod 'acme/two'" });
  await site.lockAndCommit();
  site.control.commit({ 'pupistry.lock': site.text().replace(one.sha256, two.sha256) });
  const message = `acme-one 1.0.0 has the SHA-256 ${one.sha256}, but pupistry.lock expects ${two.sha256}.`;
  const cold = site.another();
  for (const failure of [await site.failure(), await cold.failure(), await site.refusal()])
    expect(failure).toContain(message);
  expect(await site.failure({ offline: true })).toContain('acme-one 1.0.0 with the SHA-256');
  expect(archivesIn(cold.cache)).toEqual([two.sha256]);
  await site.lockAndCommit({ update: ['one'] });
  expect(await site.pins()).toEqual({ one: one.sha256, two: two.sha256 });
});

test('a refused archive is neither kept nor locked, so a repaired one is fetched', async () => {
  const whole = moduleArchive('acme-torn', '1.0.0');
  forge.publish('acme-torn', '1.0.0', whole.subarray(0, 60));
  const site = lockSite(forge, { Puppetfile: "mod 'acme/torn', '1.0.0'" });
  expect(await site.refusal()).toContain('acme-torn 1.0.0');
  expect(existsSync(join(site.control.path, 'pupistry.lock'))).toBe(false);
  expect(await site.failure()).toContain('repair this one');
  expect(archivesIn(site.cache)).toEqual([]);

  forge.publish('acme-torn', '1.0.0', whole, { file_sha256: 'f'.repeat(64) });
  expect(await site.failure()).toContain('but the Forge lists');
  expect(archivesIn(site.cache)).toEqual([]);

  const { sha256 } = forge.publish('acme-torn', '1.0.0', whole);
  expect(await site.pins()).toEqual({ torn: sha256 });
});

test('without a lock a range is refused, and a Puppetfile.lock draws a warning', async () => {
  const site = lockSite(forge, { Puppetfile: '', 'Puppetfile.lock': 'DEPENDENCIES\n' });
  await site.build();
  expect(site.logged()).toMatch(/Puppetfile.lock is ignored.*"pupistry lock"/);
  site.control.commit({ Puppetfile: "mod 'acme/lib', '1.x'" });
  expect(await site.failure()).toContain('A range needs a lock');
});

test.each(['merge', 'diff3'])(
  'a conflict in the style %s stops a build, and lock settles it',
  async (style) => {
    const forge = await startForge();
    const release = (version: string) =>
      ['both', 'theirs'].map((name) => publish(forge, `acme-${name}`, version));
    release('1.0.0');
    const repo = gitRepo({ file: 'first' });
    const site = lockSite(forge, { Puppetfile: `mod 'acme-both'\nmod 'acme-theirs'\n${mod('tip', repo)}` });
    const { git } = site.control;
    await site.lockAndCommit();
    git('branch', 'colleague');
    release('1.9.0');
    repo.commit({ file: 'second' });
    await site.lockAndCommit({ update: ['both', 'tip'] });
    git('switch', '--quiet', 'colleague');
    release('1.10.0');
    const tip = repo.commit({ file: 'third' });
    await site.lockAndCommit({ update: [] });
    git('switch', '--quiet', 'master');
    release('2.0.0');
    expect(() => git('-c', `merge.conflictStyle=${style}`, 'merge', 'colleague')).toThrow();
    await expect(site.build({ from: site.control.path })).rejects.toThrow('it has the conflict markers');

    const [file, merged] = [join(site.control.path, 'pupistry.lock'), site.text()];
    const torn = merged.replace(/^=======\n/m, '');
    writeFileSync(file, torn);
    expect(await site.refusal()).toMatch(/pupistry.lock:\d+: its conflict markers do not pair up/);
    expect(site.text()).toBe(torn);

    writeFileSync(file, style === 'diff3' ? merged.replaceAll('\n', '\r\n') : merged);
    await site.lock();
    expect(site.locked()).toEqual({ both: '1.10.0', theirs: '1.10.0', tip });
    expect(site.logged().match(/Conflict over .*/g)).toEqual([
      'Conflict over both: ours had 1.9.0, and theirs 1.10.0. Chose 1.10.0.',
      expect.stringContaining(`Chose ${tip.slice(0, 7)}`),
    ]);
  },
);

test('lock does not advise an offline build when a server is down', async () => {
  const site = lockSite(forge, { Puppetfile: mod('gone', join(scratch(), 'gone')) });
  const refusal = await site.refusal();
  expect(refusal).toContain('git ls-remote');
  expect(refusal).not.toContain('--offline');
});

test('no lock can put another commit in place of one that the Puppetfile gives by its id', async () => {
  const repo = gitRepo({ file: 'first' });
  const first = repo.git('rev-parse', 'HEAD');
  repo.git('tag', '--annotate', '--message', 'One', 'v1');
  const tag = repo.git('rev-parse', 'v1');
  const second = repo.commit({ file: 'second' });
  const site = lockSite(forge, {
    Puppetfile: mod('plain', repo, `ref: '${first}'`) + mod('tagged', repo, `ref: '${tag}'`),
    'Puppetfile.lock': `GIT\n  remote: ${repo.path}\n  ref: ${first}\n  sha: ${second}\n  specs:\n    plain (1.0.0)\n`,
  });
  const refusal = `${first} is not commit ${second}, at which it is locked`;
  expect(await site.refusal()).toContain(refusal);
  site.control.commit({ 'Puppetfile.lock': null });
  await site.lockAndCommit();
  expect(await site.pins()).toEqual({ plain: first, tagged: first });

  const honest = site.text();
  const claiming = (used: string) =>
    honest
      .replace(`commit: ${first}`, `used: ${used}\n    commit: ${second}`)
      .replace(`commit: ${first}`, `commit: ${second}`);
  site.control.commit({ 'pupistry.lock': claiming('master') });
  expect(await site.failure()).toContain(`plain is locked at ${second}, which is not ${first}`);
  site.control.commit({ 'pupistry.lock': claiming(first) });
  const failure = await site.failure();
  expect(failure).toContain(refusal);
  expect(failure).toContain(`${tag} is not commit ${second}`);
});

test('nor in place of a short id, or of one with a fallback, but a name that looks like an id is held', async () => {
  const repo = gitRepo({ file: 'first' });
  const first = repo.git('rev-parse', 'HEAD');
  repo.git('tag', '20240101');
  const short = first.slice(0, 12);
  const ordinary =
    mod('short', repo, `commit: '${short}'`) +
    mod('spare', repo, `commit: '${first}', default_branch: 'master'`) +
    mod('dated', repo, "tag: '20240101'");
  const site = lockSite(forge, {
    Puppetfile:
      ordinary + mod('lost', gitRepo({ file: '' }), "commit: 'abcdef012345', default_branch: 'master'"),
  });
  await site.lockAndCommit();
  const second = repo.commit({ file: 'second' });
  repo.git('tag', '--force', '20240101');
  const other = site.another();
  expect(await other.pins()).toEqual(site.locked());

  const honest = site.text();
  const edited = honest
    .replace(new RegExp(`(short:.*?commit: )${first}`, 's'), `$1${second}`)
    .replace(new RegExp(`(spare:.*?)commit: ${first}`, 's'), `$1used: master\n    commit: ${second}`);
  site.control.commit({ 'pupistry.lock': edited });
  const failure = await other.failure();
  for (const id of [short, first]) expect(failure).toContain(`${id} is not commit ${second}`);

  site.control.commit({ 'pupistry.lock': honest });
  rmSync(repo.path, { recursive: true });
  expect(await other.pins()).toEqual(site.locked());
});

test('a dependency is installed only if a module of the Puppetfile leads to it', async () => {
  publish(forge, 'acme-top', '1.0.0', { 'acme/hen': null });
  publish(forge, 'acme-hen', '1.0.0', { 'acme/egg': null });
  publish(forge, 'acme-egg', '1.0.0', { 'acme/hen': null });
  const site = lockSite(forge, { Puppetfile: "mod 'acme/top'" });
  await site.lockAndCommit({ dependencies: true });
  expect(Object.keys(await site.pins())).toEqual(['top', 'egg', 'hen']);
  site.control.commit({ Puppetfile: '', 'pupistry.lock': site.text().replace(/\n {2}top:.*/s, '') });
  expect(await site.failure()).toMatch(/egg is locked, but the Puppetfile does not name it\s+hen is locked/);
});

test("a token in a source's path stays out of the lock and the index, and a new one is no drift", async () => {
  const served = tarball({ file: '' });
  const web = await startServer((_, response) => response.end(served));
  const Puppetfile = `mod 'paid', type: 'tarball', source: "${web.url}/#{ENV['LOCK_TEST_TOKEN']}/x.tgz"`;
  const site = lockSite(forge, { Puppetfile }, { puppetfile_env: ['LOCK_TEST_TOKEN'] });
  try {
    process.env.LOCK_TEST_TOKEN = 'the-first-long-token';
    const result = await site.lockAndCommit();
    expect(site.text() + JSON.stringify(result)).not.toContain('long-token');
    expect(site.text()).toContain(`source: ${web.url}/$LOCK_TEST_TOKEN/x.tgz`);
    process.env.LOCK_TEST_TOKEN = 'the-second-long-token';
    expect(await site.pins()).toEqual(site.locked());
    expect((await site.layout()).modules[0].source).toBe(`${web.url}/$LOCK_TEST_TOKEN/x.tgz`);
  } finally {
    delete process.env.LOCK_TEST_TOKEN;
  }
});

test('a variable that holds the start of a URL leaves no credential in the index, with no lock', async () => {
  const served = tarball({ file: '' });
  const web = await startServer((_, response) => response.end(served));
  const Puppetfile = `mod 'paid', type: 'tarball', source: "#{ENV['LOCK_TEST_BASE']}/x.tgz?key=short"`;
  const site = lockSite(forge, { Puppetfile }, { puppetfile_env: ['LOCK_TEST_BASE'] });
  await withVariables({ LOCK_TEST_BASE: `${web.url.replace('//', '//me:pw@')}/long-token` }, site.build);
  expect((await site.layout()).modules[0].source).toBe('$LOCK_TEST_BASE/x.tgz');
});
