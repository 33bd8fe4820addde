import { readFileSync, readdirSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { describe, expect, test } from '@jest/globals';
import { listed } from '../../src/puppetfile/listing.js';
import { read, refusal } from './support.js';

// These files are not ours to ship. Where they are absent, jest.config.js leaves this suite out.
const corpus = fileURLToPath(new URL('../../../shared/puppetfiles/corpus', import.meta.url));
const slugs = readdirSync(corpus)
  .filter((name) => name.endsWith('.json'))
  .map((name) => name.slice(0, -5));
const options = { environment: { name: 'production', branch: null }, variables: {} };

/** r10k refuses these, but what they mean is beyond doubt. */
const ACCEPTED_WITH_WARNING = new Map([
  ['g10k-no-proxy', "'latest' is taken as :latest"],
  ['r10k-exclusion', 'exclusion is ignored'],
]);

describe('public Puppetfiles', () => {
  test('are there', () => expect(slugs.length).toBeGreaterThan(90));

  for (const slug of slugs) {
    test(slug, async () => {
      const content = readFileSync(`${corpus}/${slug}.Puppetfile`);
      const { modules } = JSON.parse(readFileSync(`${corpus}/${slug}.json`, 'utf8'));
      if (ACCEPTED_WITH_WARNING.has(slug)) {
        expect((await read(content, options)).warnings.join('\n')).toContain(ACCEPTED_WITH_WARNING.get(slug));
      } else if (modules === undefined) {
        expect((await refusal(content, options)).message).toMatch(/^Puppetfile:\d+:\d+: .+\n {4}\S/);
      } else if (modules.some(({ path }) => /^(\/|\.\.\/)/.test(path))) {
        expect((await refusal(content, options)).message).toContain('is outside the environment');
      } else {
        expect((await read(content, options)).modules.map(listed)).toEqual(modules);
      }
    });
  }
});
