import { existsSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { beforeAll, describe, expect, test } from '@jest/globals';
import { parse } from 'yaml';
import { applyOnce } from '../../src/agent/apply.js';
import { findProgram } from '../../src/basics/program.js';
import { diagnose } from '../../src/doctor/doctor.js';
import { forgetNodes } from '../../src/fleet/forget.js';
import { ROSTER_LIMITS } from '../../src/format/roster.js';
import { publishAgent } from '../../src/provision/bootstrap/publish.js';
import { readStack } from '../../src/provision/stack.js';
import { MOST_SECONDS_AHEAD } from '../../src/trust/node-claims.js';
import { asNode } from '../agent/support.js';
import { sharingSite } from '../sharing/support.js';
import { runCli, runCliJson } from '../support/cli.js';
import { fakePuppet } from '../support/fake-puppet.js';
import { startMinio } from '../support/minio.js';
import { onCleanUp, scratch } from '../support/scratch.js';
import { type Site, newSite } from '../support/site.js';
import { exitOf, fileOf, minioUsers, runCommand } from './support.js';

const [BUCKET, PREFIX] = ['bucket-1', 'site/'];
const [cloudFormation, terraform] = [await readStack('cloudformation'), await readStack('terraform')];

/** As CloudFormation would resolve them. A reference becomes the name of what it refers to. */
const { Resources: resources } = parse(
  cloudFormation
    .replaceAll('${Bucket.Arn}', `arn:aws:s3:::${BUCKET}`)
    .replaceAll('${Prefix}', PREFIX)
    .replaceAll('${!', '${'),
  { logLevel: 'error' },
);
const statementsOf = (policy: string) => resources[policy].Properties.PolicyDocument.Statement;
const policyOf = (identity: string) => ({
  Version: '2012-10-17',
  Statement: resources[identity].Properties.ManagedPolicyArns.flatMap(statementsOf),
});

test('the command prints a template that passes cfn-lint', async () => {
  // The launcher of conda-forge's build is broken, and its Python is beside it.
  const folder = dirname(findProgram('cfn-lint')!);
  const linter = existsSync(join(folder, '../conda-meta'))
    ? [join(folder, 'python'), '-c', 'from cfnlint.runner import main; main()']
    : ['cfn-lint'];
  const { code, stdout } = await runCli(['stack']);
  expect([code, stdout]).toEqual([0, cloudFormation]);
  expect(exitOf(await runCommand([...linter, fileOf(stdout, 'stack.yaml')]))).toBe(0);
});

test('the bucket is private and versioned, and only shared data expires', () => {
  const bucket = resources.Bucket.Properties;
  expect(Object.values(bucket.PublicAccessBlockConfiguration)).toEqual([true, true, true, true]);
  expect(bucket.VersioningConfiguration.Status).toBe('Enabled');
  const [leftovers, ...others] = bucket.LifecycleConfiguration.Rules;
  expect(others).toEqual([
    {
      ...{ Id: 'shared', Status: 'Enabled', Prefix: `${PREFIX}shared/` },
      ...{ ExpirationInDays: 30, NoncurrentVersionExpiration: { NoncurrentDays: 1 } },
    },
  ]);
  expect(30 * 86_400).toBeGreaterThan(ROSTER_LIMITS.expirySeconds + MOST_SECONDS_AHEAD);
  expect(Object.keys(leftovers)).toEqual([
    'Id',
    'Status',
    'AbortIncompleteMultipartUpload',
    'NoncurrentVersionExpiration',
    'ExpiredObjectDeleteMarker',
  ]);
  expect(statementsOf('BucketPolicy')).toMatchObject([
    { Effect: 'Deny', Condition: { Bool: { 'aws:SecureTransport': 'false' } } },
  ]);
  const sharedRule = /filter {\s+prefix = "\${var.prefix}shared\/"\s+}\s+expiration {\s+days = 30\s+}/;
  expect(terraform).toMatch(sharedRule);
  expect(terraform.replace(sharedRule, '')).not.toMatch(/transition|^\s*(days|date) +=/m);
});

test('the Terraform is well formed, and gives everyone the same rights', async () => {
  const tofu = (args: string[], cwd: string, input = '') =>
    runCommand(['tofu', ...args], { cwd, input, env: { HOME: scratch(), TF_CLI_CONFIG_FILE: fileOf('') } });
  expect(exitOf(await tofu(['fmt', '-check', '-diff'], dirname(fileOf(terraform, 'main.tf'))))).toBe(0);

  // Without the AWS provider, only variables and locals can be evaluated.
  const plain = terraform
    .match(/^(variable|locals)[^]*?^}/gm)!
    .join('\n')
    .replace('data.aws_partition.current.partition', '"aws"');
  const args = ['console', `-var=bucket_name=${BUCKET}`, `-var=prefix=${PREFIX}`];
  const { stdout } = await tofu(
    args,
    dirname(fileOf(plain, 'main.tf')),
    'base64encode(jsonencode([local.statements, local.tls_only]))',
  );
  const [statements, tlsOnly] = JSON.parse(Buffer.from(JSON.parse(stdout), 'base64').toString());
  expect([tlsOnly]).toEqual(statementsOf('BucketPolicy'));
  const attachments = [...terraform.matchAll(/_attachment" "\w+" {\n +for_each += toset\((.*)\)/g)];
  expect(
    attachments.map(([, names]) => JSON.parse(names).flatMap((name: string) => statements[name])),
  ).toEqual(
    ['BuilderUser', 'NodeUser', 'NamedNodesGroup', 'NodeRole'].map(
      (identity) => policyOf(identity).Statement,
    ),
  );
});

describe('real MinIO users with these policies', () => {
  const keys: Record<string, { access_key_id: string; secret_access_key: string }> = {};
  let minio: Awaited<ReturnType<typeof startMinio>>;
  let site: Site;

  beforeAll(async () => {
    minio = await startMinio();
    const { general } = await minio.newBucket();
    await minio.client.putBucketVersioning({
      Bucket: BUCKET,
      VersioningConfiguration: { Status: 'Enabled' },
    });
    const addUser = minioUsers(minio.endpoint);
    const users = { builder: 'BuilderUser', node: 'NodeUser', web1: 'NamedNodesGroup' };
    for (const [name, identity] of Object.entries(users))
      keys[name] = await addUser(name, policyOf(identity));
    site = await newSite('directory', {
      general: { ...general, store_path: null, s3_prefix: PREFIX },
      build: keys.builder,
    });
  });

  test('can do all of their work', async () => {
    for (const text of ['one', 'two', 'three']) await site.publish(text);
    await publishAgent(site.main, ['none']);
    // Large enough to go in parts.
    await site.store.upload('large', fileOf(Buffer.alloc(9 << 20)));
    await site.store.remove('large');
    expect(await site.store.head('large')).toBeUndefined();
    for (const [user, name] of [
      ['node', 'db1'],
      ['web1', 'web1'],
    ]) {
      const node = site.node({
        agent: { ...keys[user], node_name: name, reports: true, slots: { group: 'web', max: 1 } },
      });
      expect(
        await applyOnce(node, { noop: false, force: false, minimal: false, runPuppet: fakePuppet().run }),
      ).toMatchObject({ exitCode: 0 });
    }
    expect(Object.keys(await site.listing('reports/'))).toEqual(['reports/db1.json', 'reports/web1.json']);
    await site.publish('bad');
    const holder = asNode(
      site.node({ agent: { ...keys.web1, node_name: 'web1', slots: { group: 'web', max: 1 } } }),
    );
    expect(await holder.apply()).toMatchObject({ exitCode: 4 });
    expect((await forgetNodes(site.main, { names: ['web1'] })).freed).toEqual([
      { node: 'web1', group: 'web' },
    ]);
    // The nodes of a stack from before slots.
    const reader = await minioUsers(minio.endpoint)('reader', {
      Version: '2012-10-17',
      Statement: statementsOf('ReadPolicy'),
    });
    const denied = asNode(site.node({ agent: { ...reader, slots: { group: 'web', max: 1 } } }));
    expect(await denied.apply()).toMatchObject({ exitCode: 1, advice: expect.stringContaining('slots/*') });
    expect(denied.puppet.applied).toEqual([]);
    await runCliJson(['prune', '--keep', '1', '--config', site.main.file]);
    expect(policyOf('NodeRole')).toEqual(policyOf('NodeUser'));
  });

  test('can share and collect, and a node whose policy lacks something names it', async () => {
    const { s3_bucket, s3_endpoint, s3_prefix } = site.main.settings.general;
    for (const key of Object.keys(await site.listing())) await site.store.remove(key);
    const shared = { general: { s3_bucket, s3_endpoint, s3_prefix, store_path: null }, build: keys.builder };
    const fleet = await sharingSite({ shared });
    const addUser = minioUsers(minio.endpoint);
    const userWith = (name: string, Statement: object[]) =>
      addUser(name, { Version: '2012-10-17', Statement });
    const faultsOf = async ({ file }: { file: string }) =>
      (await diagnose({ config: file }, site.main.log)).checks
        .filter(({ name, status }) => name === 'sharing' && status !== 'ok')
        .map(({ status, advice }) => `${status}: ${advice}`);

    for (const web of [fleet.node('web1', keys.web1), fleet.node('web2', keys.node)]) {
      expect(await faultsOf(web)).toEqual([]);
      expect(await web.apply()).toMatchObject({ exitCode: 0 });
      expect(await faultsOf(web)).toEqual([]);
    }

    // The stack of the release before sharing.
    const previous = await userWith(
      'previous',
      ['ReadPolicy', 'AnyReportPolicy', 'SlotsPolicy'].flatMap(statementsOf),
    );
    const lacks = 's3:PutObject on shared/master/members/web3.json';
    for (const web of [fleet.node('web3', previous), fleet.node('web3', keys.web1)]) {
      expect(await faultsOf(web)).toEqual([expect.stringMatching(`^failed: .*${lacks}`)]);
      expect(await web.apply()).toMatchObject({ exitCode: 1, advice: expect.stringContaining(lacks) });
    }
    const lb = fleet.node('lb1', previous);
    expect([await faultsOf(lb), (await lb.apply()).exitCode]).toEqual([[], 0]);
    expect(lb.collected()).toEqual(['web1 10.0.0.1', 'web2 10.0.0.2']);

    const [reading, listing] = statementsOf('ReadPolicy');
    const hidden = { ...reading, Effect: 'Deny', Resource: `arn:aws:s3:::${BUCKET}/${PREFIX}shared/*` };
    for (const [name, statements, lack] of [
      ['no-list', [reading], 's3:ListBucket'],
      ['no-read', [reading, listing, hidden], 's3:GetObject'],
    ] as const) {
      const blind = fleet.node('lb1', await userWith(name, [...statements]));
      expect(await faultsOf(blind)).toEqual([expect.stringMatching(`^failed: .* need ${lack}`)]);
      expect(await blind.apply()).toMatchObject({
        exitCode: 1,
        advice: expect.stringContaining(`need ${lack}`),
      });
      expect(blind.puppet.applied).toEqual([]);
    }
  });

  test('can do no more', async () => {
    const { S3 } = await import('@aws-sdk/client-s3');
    const object = (Key: string) => ({ Bucket: BUCKET, Key });
    await minio.client.putObject({ ...object('other/file'), Body: 'x' });
    const { VersionId } = await minio.client.putObject({ ...object('site/channels/test.json'), Body: 'x' });
    const allowed: Record<string, string[]> = {};
    for (const [user, { access_key_id: accessKeyId, secret_access_key: secretAccessKey }] of Object.entries(
      keys,
    )) {
      const s3 = new S3({
        endpoint: minio.endpoint,
        region: 'us-east-1',
        forcePathStyle: true,
        credentials: { accessKeyId, secretAccessKey },
      });
      onCleanUp(() => s3.destroy());
      const put = (key: string) => () => s3.putObject({ ...object(key), Body: 'x' });
      const attempts = {
        writeChannel: put('site/channels/test.json'),
        writeAgent: put('site/bootstrap/file'),
        writeOthersReport: put('site/reports/web2.json'),
        shareAsOther: put('site/shared/master/members/web2.json'),
        shareAsNamesake: put('site/shared/master/members/oldweb1.json'),
        floodRule: put('site/shared/master/members/1/web1.json'),
        deleteShared: () => s3.deleteObject(object('site/shared/master/members/web1.json')),
        writeSlots: put('site/slots/db.json'),
        deleteSlots: () => s3.deleteObject(object('site/slots/db.json')),
        writeOutside: put('other/file'),
        readOutside: () => s3.getObject(object('other/file')),
        deleteRelease: () => s3.deleteObject(object('site/artifact.x.tar.gz')),
        deleteReport: () => s3.deleteObject(object('site/reports/web1.json')),
        endVersioning: () =>
          s3.putBucketVersioning({ Bucket: BUCKET, VersioningConfiguration: { Status: 'Suspended' } }),
        changeLifecycle: () => s3.deleteBucketLifecycle({ Bucket: BUCKET }),
        changePolicy: () => s3.deleteBucketPolicy({ Bucket: BUCKET }),
        makeBucket: () => s3.createBucket({ Bucket: 'another' }),
        deleteVersion: () => s3.deleteObject({ ...object('site/channels/test.json'), VersionId }),
      };
      allowed[user] = [];
      for (const [name, attempt] of Object.entries(attempts)) {
        await attempt().then(
          () => allowed[user].push(name),
          (error) => expect(error.name).toBe('AccessDenied'),
        );
      }
    }
    expect(allowed).toEqual({
      builder: [
        'writeChannel',
        'writeAgent',
        'writeOthersReport',
        ...['shareAsOther', 'shareAsNamesake', 'floodRule', 'deleteShared'],
        'writeSlots',
        'deleteSlots',
        'deleteRelease',
        'deleteReport',
      ],
      node: ['writeOthersReport', 'shareAsOther', 'shareAsNamesake', 'floodRule', 'writeSlots'],
      web1: ['writeSlots'],
    });
  });
});
