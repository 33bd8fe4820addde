import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import { digestStream } from '../../../src/basics/digest.js';
import { PupistryError } from '../../../src/basics/errors.js';
import { CacheDamage } from '../../../src/sources/git/cache-damage.js';
import { ObjectReader } from '../../../src/sources/git/object-reader.js';
import { GitRunner } from '../../../src/sources/git/run-git.js';
import { gitRepo } from '../../support/git.js';

test('git that is stopped in the middle of a file is neither a bug nor a damaged cache', async () => {
  const repo = gitRepo({ large: randomBytes(3_000_000) });
  const directory = join(repo.path, '.git');
  const reader = new ObjectReader(new GitRunner(), directory);
  const { value } = await reader.read([repo.git('rev-parse', 'HEAD:large').trim()], directory).next();
  reader.close();
  const error = await digestStream(value.content).catch((error) => error);
  expect(error).toBeInstanceOf(PupistryError);
  expect(error).not.toBeInstanceOf(CacheDamage);
});
