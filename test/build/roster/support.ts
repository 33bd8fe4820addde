import { createHash } from 'node:crypto';
import { ed25519 } from '@noble/curves/ed25519.js';
import { fetchRoster } from '../../../src/channel/roster.js';
import { sshKeyText } from '../../../src/hieracrypt/public-key.js';
import { scratch } from '../../support/scratch.js';
import type { builder } from '../fixture.js';

/** The same key for the same seed. */
export function hostKey(seed: string) {
  return sshKeyText(ed25519.getPublicKey(createHash('sha256').update(seed).digest()));
}

export function fileOf(seed: string, facts: object = {}) {
  return `${hostKey(seed)}\n${JSON.stringify(facts)}\n`;
}

export const RULES = `web-backends:
  type: haproxy::balancermember
  from: { role: web }
  to: { role: lb }
  title: '%{node}'
  allow: { ipaddresses: ['%{facts.networking.ip}'], ports: port }
  set: { options: check }
`;

export const FILES = {
  'manifests/site.pp': '',
  'pupistry/sharing.yaml': RULES,
  'pupistry/nodes/lb1': fileOf('lb1', { role: 'lb' }),
  'pupistry/nodes/web1': fileOf('web1', {
    clientcert: 'web1.example.com',
    role: 'web',
    rack: 'unshared-rack',
    networking: { ip: '10.0.0.1' },
  }),
};

export async function rosterOf(site: ReturnType<typeof builder>, environment = 'master') {
  return (await fetchRoster(await site.last(), await site.layout(environment), scratch(), site.log))!;
}
