import { existsSync } from 'node:fs';

const hasPublicPuppetfiles = existsSync(new URL('../shared/puppetfiles/corpus', import.meta.url));

// The V8 flags of `npm run jest` save CPU time: each test file compiles the source anew, and soon ends.
export default {
  testEnvironment: 'node',
  roots: ['<rootDir>/test'],
  testMatch: ['**/*.test.ts'],
  testPathIgnorePatterns: hasPublicPuppetfiles ? [] : ['/puppetfile/corpus\\.test\\.ts$'],
  extensionsToTreatAsEsm: ['.ts'],
  moduleNameMapper: { '^(\\.{1,2}/.*)\\.js$': '$1' },
  transform: { '\\.ts$': '<rootDir>/test/support/transform.cjs' },
  globalSetup: '<rootDir>/test/support/global-setup.js',
  setupFilesAfterEnv: ['<rootDir>/test/support/setup.ts'],
  // Starting a program costs more the larger the process that starts it.
  workerIdleMemoryLimit: '250MB',
  // Tests start real programs, which are slow on a busy machine.
  testTimeout: 180_000,
};
