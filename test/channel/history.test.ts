import { expect, test } from '@jest/globals';
import { sha256 } from '../../src/basics/digest.js';
import { RefusedError } from '../../src/basics/errors.js';
import { type Link, findPublished, walkHistory } from '../../src/channel/history.js';
import { encodeEnvelope } from '../../src/format/envelope.js';
import { objectKeys } from '../../src/format/object-keys.js';
import { openStore } from '../../src/store/open.js';
import { MissingObjectError } from '../../src/store/store.js';
import { testContext } from '../support/context.js';
import { scratch } from '../support/scratch.js';
import { RELEASE, statementOf, unsigned } from '../support/signed.js';

/** Three releases, whose versions start with aaaa1, aaaa2 and bbbb3. */
async function history() {
  const store = await openStore(testContext({ general: { store_path: scratch() } }), 'workstation');
  const links: Link[] = [];
  async function add(start: string, previous: Link | undefined) {
    const stable = { ...RELEASE, version: start.padEnd(32, '0') };
    const statement = statementOf(Number(start.at(-1)), { stable, previous: previous?.digest ?? null });
    const digest = sha256(unsigned(statement).text);
    await store.write(objectKeys.statement(digest), encodeEnvelope(unsigned(statement), null));
    return { statement, digest };
  }
  for (const start of ['aaaa1', 'aaaa2', 'bbbb3']) links.push(await add(start, links.at(-1)));
  const find = async (prefix: string) =>
    (await findPublished(store, [links[2]], prefix)).release.version.slice(0, 5);
  return { store, links, add, find };
}

test('the history is the chain of predecessors, so a push that lost is no part of it', async () => {
  const { store, links, add, find } = await history();
  await add('cccc3', links[1]);
  const walked = [];
  for await (const { digest } of walkHistory(store, links[2])) walked.push(digest);
  expect(walked).toEqual(links.map(({ digest }) => digest).reverse());
  await expect(find('cccc')).rejects.toThrow('No release in the history');
});

test('a prefix must name one release, by four digits or more', async () => {
  const { find } = await history();
  expect(await find('AAAA1')).toBe('aaaa1');
  await expect(find('aaaa')).rejects.toThrow('Several releases');
  await expect(find('bbb')).rejects.toThrow('is not a version');
});

test('a stored statement with other content is refused', async () => {
  const { store, links, find } = await history();
  await store.write(objectKeys.statement(links[0].digest), encodeEnvelope(unsigned(statementOf(1)), null));
  await expect(find('bbbb')).rejects.toThrow(RefusedError);
});

test('a gap hides only the releases before it', async () => {
  const { store, links, find } = await history();
  await store.remove(objectKeys.statement(links[0].digest));
  expect(await find('aaaa2')).toBe('aaaa2');
  await expect(find('aaaa1')).rejects.toThrow(MissingObjectError);
});

test('twelve digits end the search where they are found, and fewer read the whole history', async () => {
  const { store, links, find } = await history();
  await store.write(objectKeys.statement(links[0].digest), Buffer.from('damaged'));
  expect(await find(links[1].statement.stable.version.slice(0, 12))).toBe('aaaa2');
  await expect(find('aaaa2')).rejects.toThrow(RefusedError);
});
