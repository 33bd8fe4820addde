// The starter repo, taken from no keys to delivered secrets with the real commands, MinIO and Puppet. The tests build on each other.
import { execFile, execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { readFileSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { gunzipSync, inflateSync } from 'node:zlib';
import { beforeAll, expect, test } from '@jest/globals';
import { parse, stringify } from 'yaml';
import { packageFile } from '../../src/basics/package-files.js';
import { BIN, runCli } from '../support/cli.js';
import { ageKey, eyamlKeys, sopsFile, sshKey } from '../support/encrypted-files.js';
import { gitRepo } from '../support/git.js';
import { scratch, writeFiles } from '../support/scratch.js';
import { type Site, newSite } from '../support/site.js';

const SLOW = 900_000;
const [out, checkout, temporary] = [scratch(), join(scratch(), 'control'), scratch()];
const [operator, eyaml] = [ageKey(), eyamlKeys()];
const markers = { password: '', eyaml: 'MARKER-from-eyaml', sops: 'MARKER-from-sops', backup: '' };
type Machine = { file: string; directory: string; puppet?: string };
let [site, control]: [Site?, ReturnType<typeof gitRepo>?] = [];
let [workstation, pullRequest]: Machine[] = [];
const nodes: Record<string, Machine> = {};
let logs = '';

async function attempt({ file }: Machine, ...args: string[]) {
  const result = await runCli([...args, '--config', file], { cwd: checkout, env: { TMPDIR: temporary } });
  if (args[1] !== 'get') logs += result.stdout + result.stderr;
  return result;
}

async function run(machine: Machine, ...args: string[]) {
  const { code, stdout, stderr } = await attempt(machine, ...args);
  if (code !== 0) throw new Error(`${args.join(' ')} exited ${code}:\n${stdout}${stderr}`);
  return args[1] === 'get' ? stdout.trimEnd() : stdout + stderr;
}

function machine(name: string, agent: object = {}) {
  const own = scratch();
  const folders = ['conf', 'code', 'var', 'log', 'run', 'ssl', 'public'].map(
    (kind) => `--${kind}dir=${own}/${kind}`,
  );
  const puppet_args = ['--certname', name, ...folders];
  return { ...site.node({ agent: { node_name: name, puppet_args, reports: true, ...agent } }), puppet: own };
}

async function enrol(name: string, agent: object = {}) {
  const { file } = sshKey();
  const facts = ['--fact', `clientcert=${name}`, '--fact', 'os.family=Debian'];
  await run(workstation, 'nodes', 'add', name, '--key', `${file}.pub`, ...facts);
  return machine(name, { host_key: file, ...agent });
}

/** The bytes, and whatever in them inflates: each gzip member, or the whole as a loose object of git. */
function withInflated(bytes: Buffer): Buffer[] {
  const inner: Buffer[] = [];
  const add = (inflate: () => Buffer) => {
    try {
      inner.push(inflate());
    } catch {
      // It only looked compressed.
    }
  };
  add(() => inflateSync(bytes));
  const GZIP = Buffer.from('1f8b08', 'hex');
  for (let start = bytes.indexOf(GZIP); start !== -1; start = bytes.indexOf(GZIP, start + 1))
    add(() => gunzipSync(bytes.subarray(start), { finishFlush: 2 }));
  return [bytes, ...inner.flatMap(withInflated)];
}

function below(folder: string): Buffer[] {
  const paths = readdirSync(folder, { recursive: true, encoding: 'utf8' }).map((name) => join(folder, name));
  const objectsOf = (repo: string) =>
    execFileSync('git', ['--git-dir', repo, 'cat-file', '--batch-all-objects', '--batch'], {
      env: process.env,
      maxBuffer: 1 << 28,
    });
  return [
    ...paths
      .filter((path) => statSync(path, { throwIfNoEntry: false })?.isFile())
      .map((path) => readFileSync(path)),
    ...paths.filter((path) => path.endsWith('/objects/pack')).map((path) => objectsOf(join(path, '../..'))),
  ];
}

async function inBucket(prefix = '') {
  return Promise.all(Object.keys(await site.listing(prefix)).map((key) => site.read(key)));
}

/** Which of them occur, as they are, in base64 or as a digest. */
function found(contents: Buffer[], wanted: Record<string, string> = markers) {
  const all = Buffer.concat(contents.flatMap(withInflated));
  const forms = (text: string) => [
    text,
    ...[0, 1, 2].map((skip) => Buffer.from(text.slice(skip)).toString('base64').slice(0, -4)),
    createHash('sha256').update(text).digest('hex').slice(0, 32),
  ];
  return Object.keys(wanted).filter((name) => forms(wanted[name]).some((form) => all.includes(form)));
}

const written = (name: string) => readFileSync(join(out, name), 'utf8').split(' ');
const role = (name: string, body: string) => ({
  [`site-modules/role/manifests/${name}.pp`]: `class role::${name} {\n${body}\n}\n`,
});
const writing = (...values: string[]) =>
  `file { "${out}/\${trusted['certname']}": content => Sensitive([${values.join(', ')}].join(' ')) }`;

beforeAll(async () => {
  site = await newSite('minio');
  const build = { puppetcode: checkout, hieracrypt: true, secret_branches: ['master'] };
  workstation = site.workstation({
    build: { ...build, identity: operator.file, decrypt: { eyaml: eyaml.privateKey, sops: true } },
  });
  pullRequest = site.workstation({
    build: { ...build, decrypt: { eyaml: join(scratch(), 'absent'), sops: true } },
  });
  expect(await runCli(['init', checkout])).toMatchObject({ code: 0 });
  control = gitRepo({}, checkout);
}, SLOW);

test(
  'the starter repo applies with no keys at all',
  async () => {
    expect(await run(machine('laptop'), 'apply', '--local', '.', '--noop')).toContain('Hello from Pupistry');
  },
  SLOW,
);

test(
  'an application and its database agree on a generated password, and eyaml and sops need no key on nodes',
  async () => {
    const hierarchy = readFileSync(join(checkout, 'hiera.yaml'), 'utf8');
    writeFiles(checkout, {
      'pupistry/operators': `${operator.recipient}\n`,
      'hiera.yaml': `${hierarchy}  - {name: eyaml, lookup_key: eyaml_lookup_key, path: 'eyaml/%{trusted.certname}.eyaml', options: {pkcs7_private_key: /absent}}
  - {name: sops, path: 'sops/%{trusted.certname}.yaml'}\n`,
      'data/nodes/app1.yaml': `role: app
password: "%{alias('\\"trocla_lookup::plain::app.db\\"')}"
pupistry::secrets: [{key: backup, charset: alphanumeric, length: 24}]
`,
      'data/nodes/db1.yaml': `role: db\npupistry::secrets: ["mysql::app.db"]\n`,
      'data/os/Debian.yaml': 'trocla_options: {charset: alphanumeric, length: 24}\n',
      'data/eyaml/app1.eyaml': eyaml.file(`token: >\n  DEC::PKCS7[${markers.eyaml}]!\n`),
      'data/sops/db1.yaml': sopsFile('db1.yaml', `token: ${markers.sops}\n`, { age: operator.recipient }),
      ...role('app', writing("lookup('password')", "lookup('token')", "trocla('backup')")),
      ...role(
        'db',
        writing("trocla('app.db', 'mysql')", "lookup('token')", "trocla_get('app.db', 'plain', false)"),
      ),
      'facts/app1.yaml': 'clientcert: app1\nos: {family: Debian}\n',
      'facts/db1.yaml': 'clientcert: db1\nos: {family: Debian}\n',
    });
    for (const name of ['app1', 'db1', 'other1']) nodes[name] = await enrol(name);
    await run(workstation, 'secrets', 'generate', '--verbose');
    markers.password = await run(workstation, 'secrets', 'get', 'app.db');
    markers.backup = await run(workstation, 'secrets', 'get', 'backup');
    expect(markers.password).toMatch(/^\w{24}$/);
    control.commit({ 'facts/web1.example.com.yaml': null });

    // The same name and data, but a key of the branch's own.
    control.git('switch', '--quiet', '--create', 'feature');
    await run(workstation, 'nodes', 'remove', 'app1');
    nodes.intruder = await enrol('app1', { environment: 'feature' });
    control.commit();
    control.git('switch', '--quiet', 'master');

    expect(await run(workstation, 'build', '--verbose')).toMatch(/not in build.secret_branches.*app1, db1/);
    await run(workstation, 'diff', '--show-data');
    await run(workstation, 'push', '--verbose');
    await Promise.all(['app1', 'db1', 'other1'].map((name) => run(nodes[name], 'apply', '--verbose')));

    const sha1 = (input: string | Buffer) => createHash('sha1').update(input).digest();
    const hash = `*${sha1(sha1(markers.password)).toString('hex').toUpperCase()}`;
    expect(written('app1')).toEqual([markers.password, markers.eyaml, markers.backup]);
    expect(written('db1')).toEqual([hash, markers.sops, '']);
    // The next test writes over app1's report.
    expect(found(await inBucket('reports/'))).toEqual([]);
  },
  SLOW,
);

test(
  'a branch outside build.secret_branches that enrols its own key gets nothing',
  async () => {
    const { code, stderr } = await attempt(nodes.intruder, 'apply');
    expect([code, stderr]).toEqual([1, expect.stringMatching(/package/)]);
    expect(found(below(nodes.intruder.directory))).toEqual([]);
  },
  SLOW,
);

test(
  "the workflow's steps check and compare a pull request without any key, and it cannot be pushed",
  async () => {
    const runner = scratch();
    const clone = join(runner, 'clone');
    const { build, ...others } = parse(readFileSync(pullRequest.file, 'utf8'));
    control.git('clone', '--quiet', checkout, clone);
    writeFiles(clone, {
      'ci/settings.yaml': stringify({ ...others, build: { ...build, puppetcode: '..' } }),
    });
    const { steps } = parse(readFileSync(packageFile('templates/ci/check-and-push.yml'), 'utf8')).jobs.check;
    const scripts = ['Fetch the live commit', 'Build', 'Check', 'Compare catalogs'].map(
      (wanted) => steps.find(({ name }) => name === wanted).run,
    );
    const job = `gh() { :; }
pupistry() { "${process.execPath}" "${BIN}" "$@"; }
git switch --quiet --detach
git branch --quiet --delete master
pupistry secrets reset app.db --config ci/settings.yaml
${scripts.join('')}
pupistry diff --config ci/settings.yaml --environment master
pupistry push --config ci/settings.yaml --force || echo "push exited $?"`;
    const env = { ENVIRONMENT: 'master', RUNNER_TEMP: runner, GITHUB_STEP_SUMMARY: join(runner, 'summary') };
    const { stdout, stderr } = await promisify(execFile)('bash', ['-eo', 'pipefail', '-c', job], {
      cwd: clone,
      env: { ...process.env, ...env, TMPDIR: temporary },
    });
    logs += stdout + stderr;
    expect(stdout).toContain('Puppet check: passed');
    expect(stdout).toMatch(/changed +secret app.db +for app1, db1/);
    expect(stdout).toContain('push exited 1');
    expect(stderr).toContain('This build has stand-ins');
  },
  SLOW,
);

test(
  'no value is in the bucket, git, a cache, a log, a report or another node',
  async () => {
    expect(await inBucket('reports/')).toHaveLength(3);
    expect(found(await inBucket(), { ...markers, code: 'class role::app' })).toEqual(['code']);
    expect(found(below(checkout), { ...markers, data: 'role: app' })).toEqual(['data']);
    expect(found([workstation.directory, pullRequest.directory, temporary].flatMap(below))).toEqual([]);
    expect(found([Buffer.from(logs)])).toEqual([]);
    const keys = {
      identity: /AGE-SECRET-KEY-\w+/.exec(readFileSync(operator.file, 'utf8'))[0],
      eyamlKey: readFileSync(eyaml.privateKey, 'utf8').split('\n')[9],
    };
    const onNodes = ['app1', 'db1', 'other1'].map((name) =>
      found([nodes[name].directory, nodes[name].puppet].flatMap(below), { ...markers, ...keys }),
    );
    expect(onNodes).toEqual([['password', 'eyaml', 'backup'], ['sops'], []]);
  },
  SLOW,
);

test(
  'a manifest can still publish a secret, by sharing it or by putting it in a title, unless it is Sensitive',
  async () => {
    const names = [
      'exported',
      'exportedSensitive',
      'parameter',
      'parameterSensitive',
      'unlisted',
      'title',
      'longTitle',
      'error',
    ];
    const value = (name: string) => `trocla('${name.toLowerCase()}')`;
    const publish = async (body: string) => {
      control.commit(role('app', body));
      await run(workstation, 'build', '--environment', 'master');
      await run(workstation, 'push');
    };
    writeFiles(checkout, {
      'data/nodes/app1.yaml': `role: app\npupistry::secrets: [${names.join(', ').toLowerCase()}]\ntrocla_options::title: {length: 16}\n`,
      'site-modules/profile/manifests/app.pp': 'class profile::app($open, $unlisted) {}\n',
      'site-modules/profile/manifests/closed.pp': 'class profile::closed($closed) {}\n',
      'pupistry/sharing.yaml': `notes: {type: Notify, allow: anything}
inventory: {classes: true, parameters: {profile::app: {open: line}, profile::closed: {closed: line}}}\n`,
    });
    await run(workstation, 'secrets', 'generate');
    const values = await Promise.all(
      names.map((name) => run(workstation, 'secrets', 'get', name.toLowerCase())),
    );
    const wanted = Object.fromEntries(names.map((name, position) => [name, values[position]]));
    await publish(`@@notify { 'open': message => ${value('exported')} }
@@notify { 'closed': message => Sensitive(${value('exportedSensitive')}) }
class { 'profile::app': open => ${value('parameter')}, unlisted => ${value('unlisted')} }
class { 'profile::closed': closed => Sensitive(${value('parameterSensitive')}) }
exec { [${value('title')}, ${value('longTitle')}]: command => '/bin/true' }`);
    await run(nodes.app1, 'apply');
    await publish(`fail(${value('error')})`);
    expect(await attempt(nodes.app1, 'apply')).toMatchObject({ code: 4 });

    expect(found(await inBucket('shared/'), wanted)).toEqual(['exported', 'parameter']);
    expect(found(await inBucket('reports/'), wanted)).toEqual(['title']);
    expect(await run(workstation, 'fleet', 'app1', '--errors').catch(String)).toContain(wanted.error);
  },
  SLOW,
);
