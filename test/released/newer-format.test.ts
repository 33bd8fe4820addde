import { readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { openSite } from './open-site.js';

/** The one path that matches, where a * stands for a name that is a digest. */
function find(root: string, pattern: string) {
  const wanted = new RegExp(`^${pattern.replaceAll('*', '[0-9a-f]+')}$`);
  const paths = readdirSync(root, { recursive: true, encoding: 'utf8' }).filter((path) => wanted.test(path));
  expect(paths).toHaveLength(1);
  return join(root, paths[0]);
}

describe('a format newer than any release', () => {
  test.each([
    ['store/channels/latest.json', 'workstation', 'push', 3],
    ['store/channels/latest.json', 'web1', 'apply', 3],
    ['store/signers.json', 'workstation', 'push', 3],
    ['store/bootstrap/record.json', 'workstation', 'bootstrap --publish', 3],
    ['workstation/cache/trust/*.json', 'workstation', 'push', 3],
    ['workstation/cache/builds/*/last-build.json', 'workstation', 'push', 1],
    ['workstation/cache/checks/*.json', 'workstation', 'push', 1],
    ['nodes/web1/code/.pupistry/state.json', 'web1', 'apply', 1],
    ['nodes/legacy1/code/.pupistry/pin.json', 'legacy1', 'apply', 1],
    ['nodes/worker1/code/.pupistry/disabled.json', 'worker1', 'apply', 1],
  ])('in %s is refused by name on %s, and left as it is', async (pattern, name, command, code) => {
    const site = openSite();
    const file = find(site.at(), pattern);
    const newer = JSON.stringify({ ...JSON.parse(readFileSync(file, 'utf8')), format: 999 });
    writeFileSync(file, newer);
    const { run } = name === 'workstation' ? site.workstation : site.node(name);
    expect(await run(...command.split(' '))).toMatchObject({
      code,
      stderr: expect.stringContaining('format 999'),
    });
    expect(readFileSync(file, 'utf8')).toBe(newer);
  });
});
