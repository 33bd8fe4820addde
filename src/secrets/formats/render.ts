// The parts of a stored key pair. A public render is built from what is recognised, never by leaving something out.
import { X509Certificate } from 'node:crypto';
import { PupistryError } from '../../basics/errors.js';
import { withBareLines } from '../../basics/text.js';
import type { KeyFormat } from './names.js';
import type { Render } from './options.js';

const PRIVATE_KEY = /^-----BEGIN ([A-Z0-9]+ )?PRIVATE KEY-----$[^]*?^-----END \1PRIVATE KEY-----$/m;
const CERTIFICATE = /^-----BEGIN CERTIFICATE-----\n[A-Za-z0-9+/=\n]+-----END CERTIFICATE-----$/gm;
const SSH_PUBLIC_KEY = /^(ssh|ecdsa)-\S+ AAAA\S+( .*)?$/m;

export function rendered(format: KeyFormat, stored: string, render: Render | undefined): string {
  const value = withBareLines(stored);
  const found = (what: string, part: string | undefined): string => {
    if (part !== undefined) return part;
    throw new PupistryError(`its ${format} value holds no ${what}.`, {
      advice: '"pupistry secrets set --help" says what it should hold.',
    });
  };
  if (format === 'wireguard') {
    const half = (name: string): string =>
      found(name, new RegExp(`^${name}: *["']?([A-Za-z0-9+/]{43}=)["']? *$`, 'm').exec(value)?.[1]);
    if (render === undefined) return `pub: ${half('wg_pub')}\npriv: ${half('wg_priv')}`;
    return half(render === 'pubonly' ? 'wg_pub' : 'wg_priv');
  }
  switch (render) {
    case undefined:
      return stored;
    case 'privonly':
    case 'keyonly':
      return `${found('private key', PRIVATE_KEY.exec(value)?.[0])}\n`;
    case 'pubonly':
      return found('public key', SSH_PUBLIC_KEY.exec(value)?.[0]);
    case 'certonly':
      return `${found('certificate', value.match(CERTIFICATE)?.join('\n'))}\n`;
    case 'publickeyonly':
      return found('certificate', publicKeyOf(value.match(CERTIFICATE)?.[0]));
  }
}

function publicKeyOf(certificate = ''): string | undefined {
  try {
    return new X509Certificate(certificate).publicKey.export({ type: 'spki', format: 'pem' }).toString();
  } catch {
    return undefined;
  }
}
