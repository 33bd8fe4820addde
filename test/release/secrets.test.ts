// What moving a channel does to secrets.
import { expect, test } from '@jest/globals';
import { diffReleases } from '../../src/inspect/diff/diff-releases.js';
import { promote } from '../../src/release/promote.js';
import { push } from '../../src/release/push.js';
import { rollback } from '../../src/release/rollback.js';
import { steerRollout } from '../../src/release/rollout.js';
import { ageKey } from '../hieracrypt/keys.js';
import { WITH_LEVEL, secretFiles, secretSite } from '../secrets/delivery/support.js';
import { eyamlKeys } from '../support/encrypted-files.js';

const channel = 'latest';

async function saidBy(context: { logged(): string }, work: () => Promise<unknown>) {
  const { length } = context.logged();
  await work();
  return context.logged().slice(length);
}

test('going back names the secrets and operators that return, and a rollout the secrets that it splits', async () => {
  const { control, operator, workstation, publish, colleague } = await secretSite();
  const said = (work) => saidBy(workstation, work);
  const bob = ageKey().text.trim();
  control.commit({ 'pupistry/operators': `${operator.text.trim()}\n${bob}\n` });
  await publish();
  control.commit({
    'pupistry/operators': operator.text,
    ...(await secretFiles(operator, { db: 'new', unused: 'new' })),
  });
  await colleague({}, { warm: true }).build();

  const split = 'secret db (read by db1, web1)';
  expect(await said(() => push(workstation, { channel, nodes: ['web1'] }))).toContain(split);
  expect(await said(() => push(workstation, { channel, nodes: ['web1', 'db1'] }))).not.toContain(split);
  expect(await said(() => push(workstation, { channel, rollout: '50' }))).toContain(split);
  expect(await said(() => steerRollout(workstation, { channel, step: 100 }))).not.toContain(split);
  for (const goBack of [
    () => steerRollout(workstation, { channel, step: 'abort' }),
    () => rollback(workstation, { channel, environment: 'master' }),
  ]) {
    const text = await said(goBack);
    expect(text).toContain(`takes ${split} back to an earlier value in master.`);
    expect(text).toContain(`makes ${bob} an operator of master again`);
    expect(await said(publish)).not.toMatch(/secret db|an operator/);
  }
  const cold = colleague();
  expect(await saidBy(cold, () => rollback(cold, { channel }))).toContain('goes back with the code');
});

test('code that was rolled back is known by its commit, though it is encrypted afresh', async () => {
  const { control, workstation, publish, colleague } = await secretSite();
  await publish();
  control.commit({ 'data/common.yaml': 'bad: true\n' });
  const bad = await publish();
  expect(await saidBy(workstation, () => rollback(workstation, { channel }))).not.toMatch(/secret|goes back/);
  const ci = colleague();
  expect((await ci.build()).version).not.toBe(bad);
  expect(await saidBy(ci, () => push(ci, { channel }))).toMatch(/This code of master .* was rolled back/);
});

test('a push names the nodes whose packages it takes away', async () => {
  const { workstation, publish, colleague } = await secretSite();
  await publish();
  const mistaken = colleague({ secret_branches: ['production'] });
  await mistaken.build();
  expect(await saidBy(mistaken, () => push(mistaken, { channel }))).toContain(
    'This takes away the data of db1, web1 in master',
  );
  // The commit was not at fault.
  await rollback(workstation, { channel });
  expect(await saidBy(workstation, () => publish({ reencrypt: true }))).not.toContain('was rolled back');
});

test('ciphertext does not come by way of a second rollout, or of turning HieraCrypt off', async () => {
  const keys = eyamlKeys();
  const { control, colleague, publish } = await secretSite();
  await publish();
  control.commit({ 'data/nodes/web1.yaml': `key: ${keys.value('x')}\n` });
  const [able, unable] = [colleague({ decrypt: { eyaml: keys.privateKey } }), colleague()];
  await able.build();
  await push(able, { channel, nodes: ['web1'] });
  control.commit({ 'data/common.yaml': 'later: true\n' });
  await unable.build();
  await expect(push(unable, { channel, nodes: ['web1'] })).rejects.toThrow('would take ciphertext');

  await steerRollout(able, { channel, step: 'finish' });
  control.git('rm', '-rq', 'pupistry/secrets', 'data/roles');
  control.commit({});
  const clear = colleague({ hieracrypt: false });
  await clear.build();
  await expect(push(clear, { channel, allowClearData: true })).rejects.toThrow('would need the key');
  await push(clear, { channel, allowClearData: true, force: true });
});

test('ciphertext does not replace what was decrypted, unless a backend opens it and the push is forced', async () => {
  const keys = eyamlKeys();
  const { control, colleague } = await secretSite({ 'data/nodes/web1.yaml': `key: ${keys.value('x')}\n` });
  const [able, unable] = [colleague({ decrypt: { eyaml: keys.privateKey } }), colleague()];
  const { version } = await able.build();
  await push(able, { channel });
  await unable.build();
  expect((await diffReleases(unable)).environments[0].data?.nodes).toMatchObject([
    { files: [] },
    { files: [] },
    { name: 'web1', files: [{ path: 'data/nodes/web1.yaml', status: 'changed' }] },
  ]);
  const refusal = 'nodes would take ciphertext for the values';
  await expect(push(unable, { channel, force: true })).rejects.toThrow(refusal);
  await push(unable, { channel: 'other' });
  await expect(promote(unable, { from: 'other', to: channel })).rejects.toThrow(refusal);

  control.commit({ 'hiera.yaml': WITH_LEVEL.replace('name: node,', '$& lookup_key: eyaml_lookup_key,') });
  await unable.build();
  await expect(push(unable, { channel })).rejects.toThrow('nodes would need the key');
  await push(unable, { channel, force: true });
  await rollback(unable, { channel, version });
  await able.build();
  await push(able, { channel: 'other' });
  expect(await saidBy(able, () => rollback(able, { channel: 'other' }))).toContain(refusal);
});
