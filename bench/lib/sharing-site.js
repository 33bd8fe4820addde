// A published site whose senders each export their host key, and a receiver that collects them all.
import { createHash, createPrivateKey } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import pLimit from 'p-limit';
import { importSource } from '../../scripts/lib/import-source.js';
import { ROOT } from '../../scripts/lib/run.js';
import { startCountedBucket } from './bucket.js';
import { startCountingFront } from './front.js';
import { makeKey, s3Store, workstation } from './machines.js';
import { commit, createRepository, fileOf } from './repository.js';

const source = await importSource(`
  export { formatTime } from './basics/units.js';
  export { createLogger } from './basics/log.js';
  export { objectKeys } from './format/object-keys.js';
  export { sshKeyText } from './hieracrypt/public-key.js';
  export { loadSettings } from './settings/load.js';
  export { sealObject } from './sharing/object.js';
  export { withStore } from './store/open.js';
  export { signAsNode } from './trust/node-signature.js';
`);

const RULE = 'host-keys';
const RULES = `${RULE}:
  type: Sshkey
  from: { role: web }
  to: { role: bastion }
  title: '%{node}'
  allow: { type: [ssh-ed25519], key: base64, host_aliases: ip }
`;
const PKCS8_ED25519 = Buffer.from('302e020100300506032b657004220420', 'hex');
const FLEET = 'bench';
const WEEK_MS = 7 * 86_400_000;

function enrolled(name, role) {
  const key = Buffer.concat([PKCS8_ED25519, createHash('sha256').update(name).digest()]);
  const privateKey = createPrivateKey({ key, format: 'der', type: 'pkcs8' });
  const publicKey = source.sshKeyText(Buffer.from(privateKey.export({ format: 'jwk' }).x, 'base64url'));
  const file = fileOf(`pupistry/nodes/${name}`, `${publicKey}\n${JSON.stringify({ role })}\n`);
  return { name, privateKey, publicKey, file };
}

function exportOf({ name, publicKey }, address) {
  const [type, key] = publicKey.split(' ');
  const tags = ['sshkey', name, 'class', 'profile::base', 'profile', 'base'];
  return { type: 'Sshkey', title: name, tags, parameters: { type, key, host_aliases: [address] } };
}

export async function startSharingSite(work, cleanUps, count) {
  const senders = Array.from({ length: count }, (_, n) => enrolled(`web${n}.example.com`, 'web'));
  const receiver = enrolled('bastion.example.com', 'bastion');
  const files = [
    fileOf('manifests/site.pp', 'Sshkey <<| |>>\n'),
    fileOf('pupistry/sharing.yaml', RULES),
    ...[...senders, receiver].map(({ file }) => file),
  ];
  const site = { url: join(work, 'control.git') };
  await createRepository(site.url, [commit({ message: 'Create the site', files })]);
  const bucket = await startCountedBucket(work, cleanUps);
  const front = await startCountingFront(bucket.direct.s3_endpoint, work);
  const store = s3Store(bucket, 'direct', 'site');
  store.general.fleet_id = FLEET;
  const key = await makeKey(join(work, 'key'));
  const desk = workstation(join(work, 'desk'), { site, store, key });
  await desk.run(['build']);
  await desk.run(['push']);

  /** Writes what these senders would, with the agent's own code. An object of the same revision is a heartbeat. */
  async function signAll(some = senders) {
    const log = source.createLogger({ write: (text) => process.stderr.write(text) });
    const settings = await source.loadSettings(join(desk.directory, 'settings.yaml'), log);
    const now = Date.now();
    const [signed, expires] = [now, now + WEEK_MS].map((time) => source.formatTime(new Date(time)));
    const said = { fleet: FLEET, environment: 'master', rule: RULE, group: null, signed, expires };
    const limit = pLimit(8);
    function send(opened, sender) {
      const content = JSON.stringify({ resources: [exportOf(sender, '10.0.0.1')] });
      const own = { ...said, node: sender.name, sequence: Math.floor(now / 1000), content };
      const bytes = source.sealObject(own, 1, (text) => source.signAsNode(text, sender.privateKey));
      return opened.write(source.objectKeys.shared('master', RULE, sender.name), bytes);
    }
    await source.withStore({ settings, log }, 'workstation', (opened) =>
      Promise.all(some.map((sender) => limit(send, opened, sender))),
    );
  }

  /** A folder in which the real command finds this node's settings. */
  function machineOf(node, folder, { counted = true } = {}) {
    const directory = join(work, folder);
    const write = (name, text, mode = 0o600) => writeFileSync(join(directory, name), text, { mode });
    const standIn = [process.execPath, join(ROOT, 'bench/lib/sharing-puppet.js'), directory];
    const agent = { node_name: node.name, host_key: 'host-key', puppetcode: 'code', puppet: './puppet' };
    const settings = {
      general: {
        ...{ ...store.general, app_cache: 'cache', trusted_keys: [key.fingerprint] },
        ...(counted && { s3_endpoint: front.url }),
      },
      agent: {
        ...store.access,
        ...agent,
        environment: 'master',
        daemon_frequency: 0.01,
        daemon_minimal: true,
      },
    };
    mkdirSync(directory);
    write('settings.yaml', JSON.stringify(settings));
    write('host-key', node.privateKey.export({ format: 'pem', type: 'pkcs8' }));
    write('exports.json', '[]');
    write('puppet', `#!/bin/sh\nexec env -i ${standIn.map((word) => `'${word}'`).join(' ')} "$@"\n`, 0o700);
    const collected = join(directory, 'collected.json');
    return {
      cwd: directory,
      env: front.env,
      exports: (address) =>
        write('exports.json', JSON.stringify([{ ...exportOf(node, address), sensitive: [] }])),
      collected: () => (existsSync(collected) ? JSON.parse(readFileSync(collected, 'utf8')) : []),
    };
  }

  return { senders, receiver, desk, requests: front.requests, signAll, machineOf };
}
