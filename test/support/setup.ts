import { AsyncLocalStorage } from 'node:async_hooks';
import { fileURLToPath } from 'node:url';
import { setFlagsFromString } from 'node:v8';
import { afterAll, expect, jest } from '@jest/globals';
import { removeScratch } from './scratch.js';

// Jest gives each test file its own copy of process.env: pass `process.env` to whatever is spawned.
for (const name of Object.keys(process.env)) {
  if (/^(AWS_|GIT_|GNUPG|FACTER|PUPISTRY_KEY|(https?|all|no)_proxy$)/i.test(name)) delete process.env[name];
}
// It adds 40 ms to each start of Node.js, and only some of the checks leave this machine.
const STAYS_HERE = /(\.test|-model\.check|\/(interruptions|tampering|nodes|slots|guides)\.check)\.ts$/;
if (STAYS_HERE.test(expect.getState().testPath ?? '')) delete process.env.NODE_EXTRA_CA_CERTS;
Object.assign(process.env, {
  AWS_EC2_METADATA_DISABLED: 'true',
  FACTERLIB: fileURLToPath(new URL('facter-guard', import.meta.url)),
  GIT_CONFIG_GLOBAL: '/dev/null',
  GIT_CONFIG_NOSYSTEM: '1',
  // Puppet starts faster with a heap that need not grow.
  RUBY_GC_HEAP_INIT_SLOTS: '1000000',
});

// Jest follows every promise, to tell concurrent tests apart. We have none, and on Node.js 20 it takes a fifth of the time.
AsyncLocalStorage.prototype.run = (_store, work, ...args) => work(...args);

// Checks are long enough to be worth optimising, and CI runs several at once.
if (expect.getState().testPath?.endsWith('.check.ts')) {
  setFlagsFromString('--opt');
  jest.setTimeout(600_000);
}

afterAll(removeScratch);
