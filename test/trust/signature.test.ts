import { expect, test } from '@jest/globals';
import { decodeKey } from '../../src/trust/public-keys.js';
import { verifyDetached } from '../../src/trust/signature.js';
import { newKeyring } from '../support/keys.js';

// The library gives these causes only in words. Should it reword them, the refusal would lose its reason.
test.each([
  ['rsa2048', 'SHA1', /not valid \(Insecure.*SHA1\)/],
  ['ed25519', 'SHA224', /not valid \(.*too weak/],
])('a signature by an %s key over %s is refused, and the hash is blamed', async (algorithm, hash, reason) => {
  const { gpg, generate } = newKeyring();
  const key = await decodeKey(gpg(['--export', generate('Signer', { algorithm })]).toString('base64'));
  const content = Buffer.from('text');
  const signature = gpg(['--digest-algo', hash, '--detach-sign'], content).toString('base64');
  await expect(verifyDetached({ content, signature, what: 'it' }, key, new Date())).rejects.toThrow(reason);
});
