// Run by `npm run test:guides`. It follows each page of docs/guides, with MinIO for S3 and the programs of stand-ins.ts.
import { execFileSync } from 'node:child_process';
import { cpSync, readFileSync, readdirSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { expect, test } from '@jest/globals';
import { parse, stringify } from 'yaml';
import { packageFile } from '../../src/basics/package-files.js';
import { newKeyring } from '../support/keys.js';
import { MINIO_KEYS, startMinio } from '../support/minio.js';
import { SETTINGS, WORKSTATION, newMachines } from './follow-page.js';
import { serveNodeReleases, writeStandIns } from './stand-ins.js';

const Bucket = 'example-puppet';
const ROLES = { web1: 'web', lb1: 'lb', db1: 'db' };
const ADDRESSES = { web1: '192.0.2.11', lb1: '192.0.2.10', db1: '192.0.2.12' };
const COMMIT = 'git add --all && git commit --message Change && git push';
const ADD_FACTS = `JSON.load_file("#{__dir__}/machine.json").each do |name, value|
  Facter.add(name) { has_weight 1000; setcode { value } }
end`;

const readGuide = (name: string) => readFileSync(packageFile(`docs/guides/${name}.md`), 'utf8');
const versionIn = (output: string) => /release ([0-9a-f]{12})/.exec(output)[1];

async function newSite() {
  const { endpoint, client } = await startMinio();
  await client.createBucket({ Bucket });
  const nodejs_url = await serveNodeReleases();
  const keyring = newKeyring();
  const machines = newMachines({
    envOf: (machine, site) => ({
      ...process.env,
      ...(machine === WORKSTATION && keyring.env),
      SITE: site,
      MACHINE: machine,
      PACKAGE: packageFile(''),
      PATH: [
        ...(machine in ROLES ? [join(site, 'bin/nodes')] : []),
        join(site, 'bin'),
        process.env.PATH,
      ].join(delimiter),
      AWS_ACCESS_KEY_ID: MINIO_KEYS.access_key_id,
      AWS_SECRET_ACCESS_KEY: MINIO_KEYS.secret_access_key,
    }),
    settingsOf: (machine, home) => ({
      general: { s3_endpoint: endpoint },
      ...(machine in ROLES
        ? { agent: { node_name: machine, puppetcode: join(home, 'code'), host_key: join(home, 'host-key') } }
        : { bootstrap: { nodejs_url } }),
    }),
  });
  writeStandIns(machines.site);
  for (const [node, role] of Object.entries(ROLES)) {
    const home = machines.home(node);
    const networking = { hostname: node, ip: ADDRESSES[node] };
    const facts = { role, networking, target: join(home, 'target'), target_dir: home };
    machines.write('~/facter/machine.json', JSON.stringify(facts), node);
    machines.write('~/facter/machine.rb', ADD_FACTS, node);
  }
  machines.home('ci');
  return { ...machines, client, keyring };
}

type Site = Awaited<ReturnType<typeof newSite>>;

/** Gives the folder ~/control-repo a remote, and leaves the workstation there. */
function shareRepo({ run }: Site, branch = 'master') {
  return run(`cd ~/control-repo && git init --initial-branch ${branch} && git init --bare --initial-branch ${branch} ~/origin
    git remote add origin ~/origin && git config push.default current && ${COMMIT}`);
}

/** Steps 2 and 3 of the first guide, to which others refer, with the remote as the control repo. */
async function setUpWorkstation({ follow, write }: Site) {
  await follow(/^## 2\.[^]*?^New nodes/m.exec(readGuide('first-fleet'))[0]);
  write(SETTINGS, 'build: { puppetcode: ~/origin }');
}

/** The starter repo, with daemons on these nodes. They first run Puppet at the next push. */
async function runningFleet(...nodes: string[]) {
  const site = await newSite();
  await site.run('pupistry init ~/control-repo');
  await shareRepo(site);
  await setUpWorkstation(site);
  await site.run('pupistry build && pupistry push');
  const { general } = parse(site.read(SETTINGS));
  for (const node of nodes) {
    const agent = { region: 'eu-west-1', reports: true };
    site.write(SETTINGS, stringify({ general, agent }), node);
    site.write('~/service-is-on', '', node);
  }
  return site;
}

const GUIDES: Record<string, (page: string) => Promise<void>> = {
  async 'first-fleet'(page) {
    const site = await newSite();
    await site.follow(page);
    const [first, second] = site.printed('pupistry push').map(versionIn);
    expect(site.read('~/stack.yaml')).toMatch(/^ {2}BucketName:[^]*^ {2}NodeKeys:/m);
    expect(site.printed('pupistry check')[0]).toContain('1 node');
    expect(site.printed('pupistry fleet')[0]).toMatch(new RegExp(`web1 +current +${first}`));
    expect(site.printed('pupistry diff')[0]).toContain('+profile::base::greeting: Hello again');
    expect(site.printed('pupistry fleet --wait')[0]).toContain(second);
    expect(site.read('~/journal', 'web1')).toMatch(/Hello again[^]*Hello from the first web server/);
  },

  async 'from-the-gem'(page) {
    const site = await newSite();
    const bucket = packageFile('test/fixtures/gem/signed/bucket/puppet');
    const manifest = parse(readFileSync(join(bucket, 'manifest.latest.yaml'), 'utf8'));
    const tarball = `artifact.${manifest.version}.tar.gz`;
    // The fixture lacks the private key, so another signs its tarball as the gem does.
    const id = site.keyring.generate('Builder').slice(-8);
    const bytes = readFileSync(join(bucket, tarball));
    const signed = stringify({
      ...manifest,
      gpgsig: site.keyring.gpg(['--detach-sign'], bytes).toString('base64'),
    });
    const objects = {
      [tarball]: bytes,
      'manifest.latest.yaml': signed,
      [`manifest.${manifest.version}.yaml`]: signed,
      [`${id}.publickey`]: site.keyring.gpg(['--armor', '--export']),
    };
    for (const [Key, Body] of Object.entries(objects)) await site.client.putObject({ Bucket, Key, Body });

    // The control repo is made from that tarball, so its modules are committed.
    execFileSync('tar', ['-xzf', join(bucket, tarball), '--exclude=.r10k-deploy.json'], { cwd: site.home() });
    await site.run(`git init --bare ~/origin && export GIT_DIR=~/origin
      for branch in $(ls ~/puppetcode); do
        git symbolic-ref HEAD refs/heads/$branch
        git --work-tree ~/puppetcode/$branch add --all && git --work-tree ~/puppetcode/$branch commit --message Start
      done`);
    const gemSettings = readFileSync(packageFile('test/fixtures/gem/bootstrap/settings.yaml'), 'utf8')
      .replace('example-bucket', Bucket)
      .replace('962F0145', `"${id}"`);
    for (const machine of [WORKSTATION, 'web1']) site.write(SETTINGS, gemSettings, machine);
    site.write(SETTINGS, 'build: { puppetcode: ~/origin, puppetfile: false, region: ap-southeast-2 }');

    await site.follow(page);
    expect(site.printed('pupistry apply --noop', 'web1')[0]).toContain(manifest.version.slice(0, 12));
    expect(site.printed('pupistry diff')[0]).toContain('no changes');
    expect(site.read('~/greeting.txt', 'web1')).toContain('from staging');
    const { applied } = JSON.parse(await site.run('pupistry status --json', 'web1'));
    expect(applied.version).toContain(versionIn(site.printed('pupistry push')[1]));
  },

  async 'from-git-pull'(page) {
    const site = await newSite();
    cpSync(packageFile('examples/roles-and-profiles'), join(site.home(), 'control-repo'), {
      recursive: true,
    });
    await site.run('rm ~/control-repo/environment.conf');
    await shareRepo(site);
    await site.run('git clone "$SITE/workstation/origin" /srv/puppet', 'web1');
    await site.follow(page, { '3. Publish a release': () => setUpWorkstation(site) });
    expect(site.read('~/target/motd', 'web1')).toContain('web node');
    expect(site.printed('pupistry apply --local . --fact role=web --noop', 'web1')[0]).toContain(
      ': 0 would change',
    );
    expect(site.printed('pupistry fleet')[0]).toMatch(/web1 +current/);
  },

  async 'from-puppet-server'(page) {
    const site = await newSite();
    const example = packageFile('examples/load-balancer');
    await site.run(
      'cp -r "$PACKAGE/examples/load-balancer" ~/control-repo && cd ~/control-repo && rm -r pupistry facts/web2.yaml',
    );
    site.write('manifests/site.pp', readFileSync(join(example, 'manifests/site.pp'), 'utf8'));
    await shareRepo(site, 'production');
    await site.follow(page, { '1. Build your repo': () => setUpWorkstation(site) });
    const [withoutRule, withRule] = site.printed('pupistry check');
    expect(withoutRule).toContain('type: Backend');
    expect(withRule).not.toContain('type: Backend');
    expect(site.printed('pupistry apply --noop', 'lb1')[0]).toContain('web1.conf');
    expect(site.read('/etc/backends.d/web1.conf', 'lb1')).toBe('server 192.0.2.11:8080;\n');
    expect(site.printed('pupistry fleet').at(-1)).toMatch(/lb1 +current/);
  },

  async team(page) {
    const site = await runningFleet('web1');
    await site.run('pupistry keys generate --name "Ada Lovelace" --output ~/ada.asc');
    // test/provision runs the workflow itself. This job has only what the guide has committed and stored.
    const job = () =>
      site.run(
        `cp PUPISTRY_SIGNING_KEY signing-key.asc && chmod 600 signing-key.asc PUPISTRY_IDENTITY
        git clone "$SITE/workstation/origin" checkout && cd checkout
        sed -i 's|^  identity:.*|  identity: ~/PUPISTRY_IDENTITY|' ci/settings.yaml
        pupistry build --config ci/settings.yaml --environment master && pupistry push --config ci/settings.yaml`,
        'ci',
      );
    await site.follow(page, {
      'If you use secrets': () => site.follow(readGuide('secrets').split('\n```sh\ngit add')[0]),
      'On GitLab': job,
    });
    const workflow = site.read('.github/workflows/puppet.yml');
    const stored = [...site.read('~/calls').matchAll(/^gh secret set (\w+)/gm)].map(([, name]) => name);
    expect(stored.filter((name) => !workflow.includes(`secrets.${name} `))).toEqual([]);
    expect(await site.run('pupistry history')).toMatch(/signer: CI [^]*signer: Your Name/);
    expect(site.read('/etc/app-password', 'web1')).toBe(
      (await site.run('pupistry secrets get app_db')).trim(),
    );
    expect(await site.run('pupistry fleet')).toMatch(/web1 +current/);
    await site.run('pupistry keys list');
    expect(site.printed('pupistry keys list').map((list) => list.includes('Ada Lovelace'))).toEqual([
      true,
      false,
    ]);
  },

  async secrets(page) {
    const site = await runningFleet('web1');
    await site.run(
      'echo a-token > ~/token.txt && age-keygen -o ~/ada.age && age-keygen -y ~/ada.age > ~/ada.age.pub',
    );
    let first: string;
    await site.follow(page, {
      'Rotating a secret': async () => (first = site.read('/etc/app-password', 'web1')),
    });
    expect(site.printed('pupistry secrets get app_db')).toEqual([`${first}\n`]);
    const second = site.read('/etc/app-password', 'web1');
    expect(second).not.toBe(first);
    expect(await site.run('age -d -i ~/ada.age pupistry/secrets/app_db.age')).toContain(
      JSON.stringify(second),
    );
    expect(await site.run('pupistry secrets get api_token')).toBe('a-token\n');
    expect(site.read('~/journal', 'web1')).not.toContain(first);
  },

  async sharing(page) {
    const site = await runningFleet('web1', 'lb1');
    await site.follow(page, {
      // The reader stops web1's daemon.
      '6. Remove a node': () => site.run('rm ~/service-is-on', 'web1'),
    });
    expect(site.printed('pupistry nodes list')[0]).toMatch(/lb1 +\S+ +- +backends[^]*web1 +\S+ +backends +-/);
    expect(site.printed('pupistry fleet --shared lb1')[0]).toContain('192.0.2.11');
    const query = `pupistry query 'resources[certname, parameters] { type = "Backend" }'`;
    expect(site.printed(query)[0]).toMatch(/web1\.example\.com[^]*192\.0\.2\.11/);
    expect(readdirSync(join(site.home('lb1'), 'etc/backends.d'))).toEqual([]);
    expect(await site.run('pupistry fleet')).not.toContain('web1');
  },

  async troubleshooting(page) {
    const site = await runningFleet('web1');
    site.write('manifests/web.pp', "exec { 'reload nginx': command => '/bin/false' }");
    await site.run(`${COMMIT} && pupistry build && pupistry push`);
    await site.follow(page);
    expect(site.printed('pupistry fleet --check')[0]).toMatch(/web1 +failed/);
    expect(site.printed('pupistry fleet web1')[0]).toContain('failed: Exec[reload');
    const [broken, mended] = site.printed('pupistry status', 'web1');
    expect(broken).toContain("'/bin/false' returned 1");
    expect(mended).toContain(versionIn(site.printed('pupistry push')[0]));
    // Its next poll reports that it is enabled again.
    await site.run('pupistry apply --minimal', 'web1');
    expect(await site.run('pupistry fleet --check && pupistry fleet')).toMatch(/web1 +current/);
    const lookup = 'pupistry lookup profile::base::greeting --node web1.example.com --explain';
    expect(site.printed(lookup)[0]).toContain('Hello from the first web server');
  },
};

test.each(readdirSync(packageFile('docs/guides')).map((file) => file.replace(/\.md$/, '')))(
  'the guide %s does what it promises',
  (name) => GUIDES[name](readGuide(name)),
);
