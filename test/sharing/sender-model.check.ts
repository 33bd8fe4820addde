// One machine is renamed, moved, un-enrolled and cut off while its exports go wrong, and every write of its is judged.
// For a longer search: PUPISTRY_TEST_SEEDS=100 npm test -- --testMatch '**/sender-model.check.ts'
import { existsSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { nodeHome } from '../../src/agent/home.js';
import { forgetOutbox } from '../../src/agent/sharing/files.js';
import { publishIfDue } from '../../src/agent/sharing/publish.js';
import { PupistryError } from '../../src/basics/errors.js';
import { objectKeys } from '../../src/format/object-keys.js';
import { AccessDeniedError } from '../../src/store/store.js';
import { Killed, endingOf, intercepted } from '../support/intercept.js';
import { MODEL_SEEDS, often } from './model-support.js';
import { DAY, RULES, member, sharingSite } from './support.js';

/** web1 and web2 are enrolled with one key. web7 and web8 are members of a group, and a successor also takes web7. */
const NAMES = ['web1', 'web2', 'web7', 'web8', 'localhost'];
const groupOf = (name: string) => (/[78]/.test(name) ? 'web' : null);

const EXPORTS = {
  good: (name: string, port: number) => [member(name, { port })],
  none: () => [],
  badValue: (name: string) => [member(name, { port: 80810 })],
  badTitle: (_: string, port: number) => [member(`wbe${port}`, { port })],
  secret: (name: string) => [{ ...member(name, {}), sensitive: ['port'] }],
  secretBesideSlip: (name: string, port: number) => [
    { ...member(port % 2 ? name : 'wbe', {}), sensitive: ['port'] },
    member(`wbe${port}`, { port }),
  ],
};
type Kind = keyof typeof EXPORTS;
type Weather = 'fair' | 'down' | 'denied' | 'noReply' | 'killed';

const steps = fc.record({
  action: fc.constantFrom(
    ...['rename', 'rename', 'move', 'push', 'push', 'successor', 'leave', 'forget', 'wait', 'wait'],
    ...['recover', 'recover', 'recover', ...Array(9).fill('run')],
  ),
  name: fc.constantFrom(...NAMES, 'web1', 'web7'),
  rule: often('members', 'backends', null),
  isEnrolled: often(true, false),
  kind: fc.constantFrom(
    'good',
    'good',
    'good',
    'badValue',
    'badTitle',
    'secretBesideSlip',
    ...Object.keys(EXPORTS),
  ),
  fails: often(false, true),
  weather: fc.constantFrom('fair', 'fair', 'fair', 'down', 'denied', 'noReply', 'killed'),
  seconds: fc.constantFrom(3600, 3600, 3600, 2 * DAY, 8 * DAY),
});

function opened(bytes: Uint8Array) {
  const said = JSON.parse(JSON.parse(String(bytes)).text);
  const resources = said.content && (JSON.parse(said.content).resources ?? []);
  return { ...said, size: bytes.length, ports: resources?.map(({ parameters }) => parameters.port) ?? null };
}

/** What the manual promises of a sender, from its successful runs alone. */
class Promises {
  /** The object of its last successful run, and what that is to hold. A slip after it has forgotten may leave less. */
  last: { key?: string; place?: string; ports: number[]; isSure: boolean } = { ports: [], isSure: true };
  /** Its objects that are live, and that it can be held to withdraw. */
  readonly owed = new Map<string, { group: string | null; expires: string }>();
  readonly stored = new Map<string, ReturnType<typeof opened> & { isOwn: boolean }>();

  ran(kind: Kind, port: number, place: string, key: string | undefined) {
    const stands = kind.startsWith('bad') && this.last.place === place && this.last.key !== undefined;
    const ports = kind === 'good' ? [port] : stands ? this.last.ports : [];
    this.last = { key, place, ports, isSure: !stands || this.last.isSure };
  }

  forgot() {
    this.last.isSure = false;
    this.owed.clear();
  }

  judge(key: string, said: ReturnType<typeof opened>, own: { place: string; leaving: boolean }) {
    const { last } = this;
    const before = this.stored.get(key);
    const isHere = `${said.environment} ${said.node}` === own.place;
    if (said.ports === null) {
      expect(own.leaving || key !== last.key).toBe(true);
      if (!isHere) expect(before?.isOwn).not.toBe(false);
    } else {
      expect([key, isHere, own.leaving]).toEqual([last.key, true, false]);
      expect(last.isSure ? [last.ports] : [last.ports, []]).toContainEqual(said.ports);
    }
    // A heartbeat does not look at what a successor wrote.
    if (before?.isOwn !== true) return;
    expect(said.sequence).toBeGreaterThan(before.sequence);
    if (said.content !== before.content) expect(said.size).not.toBe(before.size);
  }

  arrived(key: string, said: ReturnType<typeof opened>, isOwn: boolean) {
    this.stored.set(key, { ...said, isOwn });
    if (isOwn && said.ports !== null) this.owed.set(key, said);
    else this.owed.delete(key);
  }
}

async function newSender(tell: (line: string) => void) {
  const fleet = await sharingSite({ names: ['lb1', 'web1', '@web'] });
  const { clock, control, keys, store } = fleet;
  keys.web2 = keys.web1;
  const [web, successor] = [fleet.node('web1'), fleet.node('web7', { hieracrypt_group: 'web' })];
  const receivers = { master: fleet.node('lb1'), staging: fleet.node('lb1', { environment: 'staging' }) };
  const { agent } = web.settings;
  const promises = new Promises();
  const release = { rule: 'members' as string | null, isEnrolled: true };
  const faults: unknown[] = [];
  let port = 1000;

  const place = () => `${agent.environment} ${agent.node_name}`;
  const isEnrolled = () =>
    agent.node_name !== 'localhost' && (release.isEnrolled || agent.node_name !== 'web1');
  const ownKey = () =>
    release.rule !== null && isEnrolled()
      ? objectKeys.shared(agent.environment, release.rule, agent.node_name)
      : undefined;

  function storeIn(weather: Weather, { isOwn = true, leaving = false } = {}) {
    const reachable = intercepted(store, (method, key) => {
      if (!key.startsWith('shared/')) return;
      if (weather === 'down') throw new PupistryError('The store is down.');
      if (weather === 'denied' && method === 'write') throw new AccessDeniedError('Access denied.');
    });
    async function write(key: string, bytes: Uint8Array, ...rest: []) {
      const written = await reachable.write(key, bytes, ...rest);
      if (!key.startsWith('shared/')) return written;
      utimesSync(join(fleet.workstation.settings.general.store_path!, key), clock.now(), clock.now());
      const said = opened(bytes);
      tell(`${key} ${JSON.stringify(said.ports)}`);
      try {
        if (isOwn) promises.judge(key, said, { place: place(), leaving });
      } catch (error) {
        // The agent would report it as its own.
        faults.push(error);
      }
      promises.arrived(key, said, isOwn);
      if (weather === 'noReply') throw new PupistryError('No reply.');
      if (weather === 'killed') throw new Killed();
      return written;
    }
    return Object.assign(Object.create(reachable), { write });
  }

  async function push(change: typeof release) {
    Object.assign(release, change);
    const files = Object.entries({
      'release.txt': String(clock.offset),
      'pupistry/sharing.yaml': release.rule && RULES.replace('members', release.rule),
      ...fleet.enrolment('web2'),
      ...(release.isEnrolled ? fleet.enrolment('web1') : { 'pupistry/nodes/web1': null }),
    });
    control.commit(
      Object.fromEntries(files.filter(([path, text]) => text || existsSync(join(control.path, path)))),
    );
    control.git('branch', '--force', 'staging');
    await fleet.publish(undefined, { force: true });
    tell(JSON.stringify(release));
  }

  async function run(kind: Kind, weather: Weather, fails: boolean) {
    tell(`${place()}: ${kind} ${(port += 1)}, ${weather}${fails ? ', and Puppet fails' : ''}`);
    web.puppet.offer.exports = EXPORTS[kind](agent.node_name, port);
    web.puppet.base.failing = fails;
    if (!fails) promises.ran(kind, port, place(), ownKey());
    if (!isEnrolled()) promises.forgot();
    await endingOf(web.apply({ store: storeIn(weather) }));
  }

  async function recover() {
    await run('good', 'fair', false);
    const key = ownKey();
    const left = [...promises.owed].filter(
      ([each, { group, expires }]) =>
        each !== key && group === agent.hieracrypt_group && new Date(expires) > clock.now(),
    );
    expect(left.map(([each]) => each)).toEqual([]);
    promises.owed.forEach((_, each) => each === key || promises.owed.delete(each));
    // Two machines with one name are nobody's promise.
    if (key === undefined || agent.node_name === 'web7') return;
    const lb = receivers[agent.environment];
    await lb.apply();
    expect(lb.collected()).toContain(`${agent.node_name} ${port}`);
  }

  function rename(name: string) {
    const group = groupOf(name);
    // Only the key that signed an object can withdraw it.
    if (group !== agent.hieracrypt_group) promises.owed.clear();
    Object.assign(agent, {
      node_name: name,
      hieracrypt_group: group,
      host_key: keys[group ? '@web' : 'web1'].file,
    });
  }

  await push(release);
  const actions = {
    rename: ({ name }) => rename(name),
    move: () => Object.assign(agent, { environment: agent.environment === 'master' ? 'staging' : 'master' }),
    push: ({ rule, isEnrolled }) => push({ rule, isEnrolled }),
    successor: () =>
      agent.node_name !== 'web7' && successor.apply({ store: storeIn('fair', { isOwn: false }) }),
    async leave({ weather }) {
      const context = { ...web, store: storeIn(weather, { leaving: true }), now: clock.now };
      if (agent.hieracrypt_group !== null) await endingOf(publishIfDue(context, { leaving: true }));
    },
    async forget() {
      await forgetOutbox(nodeHome(agent.puppetcode));
      promises.forgot();
    },
    wait: ({ seconds }) => (clock.offset += seconds),
    run: ({ kind, weather, fails }) => run(kind, weather, fails),
    recover,
  };
  return { clock, actions, faults, promises };
}

test.each(MODEL_SEEDS)(
  'a sender signs only its last good data under its own name, and withdraws only its own (seed %i)',
  async (seed) => {
    const story = [`Seed ${seed}:`];
    const { clock, actions, faults, promises } = await newSender((line) => story.push(`  ${line}`));
    try {
      for (const step of fc.sample(steps, { seed, numRuns: 80, unbiased: true })) {
        clock.offset += 5;
        story.push(step.action);
        await actions[step.action](step);
        if (faults.length > 0) throw faults[0];
      }
    } catch (error) {
      throw new Error(story.join('\n'), { cause: error });
    }
    expect(promises.stored.size).toBeGreaterThan(0);
  },
  300_000,
);
