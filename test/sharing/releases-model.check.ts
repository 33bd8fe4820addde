// Rules are renamed, ended and restored and senders removed, while every node may be pinned, held or in a rollout.
// For a longer search: PUPISTRY_TEST_SEEDS=100 npm test -- --testMatch '**/releases-model.check.ts'
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { unpinNode } from '../../src/agent/controls.js';
import { pinNode } from '../../src/agent/pin.js';
import { PupistryError } from '../../src/basics/errors.js';
import { build } from '../../src/build/build.js';
import type { PuppetRunner } from '../../src/puppet/runner.js';
import { push } from '../../src/release/push.js';
import { rollback } from '../../src/release/rollback.js';
import { steerRollout } from '../../src/release/rollout.js';
import { endingOf } from '../support/intercept.js';
import { MODEL_SEEDS, often } from './model-support.js';
import { RULES, member, sharingSite } from './support.js';

const WEBS = ['web1', 'web2', 'web3'];
const NAMES = ['members', 'backends'];
/** It does not withdraw when it is removed, and goes on writing. */
const ROGUE = 'web3';
const channel = 'latest';

const releases = fc.record({
  rules: fc.constantFrom(['members'], ['members'], ['backends'], ['backends'], NAMES, []),
  roles: fc.record({
    web1: often('web', 'suspect', null),
    web2: fc.constant('web'),
    web3: fc.constantFrom('web', 'web', 'suspect', null),
  }),
  failsOnReceiver: often(false, true),
});
const steps = fc.record({
  action: fc.constantFrom(
    ...['push', 'push', 'rollout', 'canary', 'finish', 'rollback', 'pin', 'pin', 'unpin'],
    ...['send', 'send', 'send', 'sendAll', 'sendAll', 'forge', ...Array(9).fill('collect')],
  ),
  release: releases,
  web: fc.constantFrom(...WEBS),
  names: fc.subarray(['lb1', 'web2'], { minLength: 1 }),
  pinned: fc.constantFrom('lb1', 'lb1', ...WEBS),
  back: fc.nat(4),
  drains: often(false, true),
  flags: often<object>(
    { minimal: true },
    {},
    { force: true },
    { noop: true },
    { channel: 'canary' },
    { puppetArgs: ['--tags', 'ntp'] },
  ),
  isStoreDown: often(false, true),
});

type Release = { rules: string[]; roles: Record<string, string | null>; failsOnReceiver: boolean };
/** Each sender exports a new port at each run. */
type Pool = Map<string, number>;

const FIRST: Release = {
  rules: ['members'],
  roles: { web1: 'web', web2: 'web', web3: 'web' },
  failsOnReceiver: false,
};

/** What the manual promises a receiver, from what the senders have said and the releases that it has seen. */
class Promises {
  /** By sender and rule: the port that it last published, or null if it said that it has nothing. */
  readonly said = Object.fromEntries(WEBS.map((web) => [web, new Map<string, number | null>()]));
  readonly published: [string, number][] = [];
  /** What was in the store at a time when the receiver knew its sender for one. */
  private readonly heard = new Set<number>();
  /** Those that it has had a reason to drop since its last whole run. */
  readonly excused = new Set<string>();
  newest = FIRST;
  pool: Pool = new Map();
  hasForged = false;

  excuse({ roles }: Release) {
    for (const web of WEBS) if (roles[web] !== 'web') this.excused.add(web);
  }

  hear() {
    for (const [web, port] of this.published) if (this.newest.roles[web] === 'web') this.heard.add(port);
  }

  check(release: Release, got: Pool, isStoreDown: boolean) {
    const { newest, said } = this;
    for (const web of WEBS) {
      const [port, role] = [got.get(web), newest.roles[web]];
      const maySend = release.rules.length > 0 && release.roles[web] === 'web';
      // Without any rule, the newest release says only who is enrolled.
      if (!maySend || role === null || (role !== 'web' && newest.rules.length > 0))
        expect([web, port]).toEqual([web, undefined]);
      if (port !== undefined && role !== 'web') expect([...this.heard]).toContain(port);
      if (!maySend || (web === ROGUE && this.hasForged)) continue;

      const hasWithdrawn = [...said[web].values()].includes(null);
      if (this.pool.has(web) && !this.excused.has(web) && !hasWithdrawn)
        expect([...got.keys()]).toContain(web);
      const latest = said[web].get(release.rules[0]);
      const isCertain = release.rules.every(
        (name) => newest.rules.includes(name) && said[web].get(name) === latest,
      );
      if (role === 'web' && !isStoreDown && latest && isCertain) expect([web, port]).toEqual([web, latest]);
    }
  }
}

async function newFleet(tell: (line: string) => void) {
  const fleet = await sharingSite();
  const { workstation, control, clock } = fleet;
  const lb = fleet.node('lb1', { rollback_on_failure: true });
  const nodes = { lb1: lb, ...Object.fromEntries(WEBS.map((name) => [name, fleet.node(name)])) };
  const built = new Map([[(await build(workstation)).version, FIRST]]);
  await push(workstation, { channel: 'canary' });
  const newestOf = async (node: typeof lb) => built.get((await node.status()).seen!.version)!;
  const promises = new Promises();
  let port = 1000;

  async function publish(release: Release, options: object) {
    const files = Object.entries({
      'release.txt': String(clock.offset),
      'pupistry/sharing.yaml': release.rules.map((name) => RULES.replace('members', name)).join('') || null,
    }).concat(
      Object.entries(release.roles).flatMap(([web, role]) =>
        Object.entries(fleet.enrolment(web, { role })).map(([path, text]) => [path, role && text]),
      ),
    );
    control.commit(
      Object.fromEntries(files.filter(([path, text]) => text || existsSync(join(control.path, path)))),
    );
    const { version } = await build(workstation);
    built.set(version, release);
    const ending = await endingOf(push(workstation, { channel, ...options }));
    tell(`${version.slice(0, 6)} ${JSON.stringify({ ...release, ...options })} ${ending}`);
  }

  async function send(web: string, drains = false) {
    nodes[web].puppet.offer.exports = drains ? [] : [member(web, { port: (port += 1) })];
    const { rules, roles } = built.get((await nodes[web].apply()).version)!;
    const mayBeRemoved = roles[web] !== 'web' || (await newestOf(nodes[web])).roles[web] !== 'web';
    const said = promises.said[web];
    for (const name of NAMES) {
      if (rules.includes(name)) said.set(name, drains || mayBeRemoved ? null : port);
      else if (said.get(name)) said.delete(name);
    }
    promises.published.push([web, port]);
    tell(`${web} ${JSON.stringify([...said])}`);
  }

  async function forge() {
    if (promises.newest.roles[ROGUE] === 'web') return;
    promises.hasForged = true;
    promises.published.push([ROGUE, (port += 1)]);
    const sequence = Math.floor(clock.now().getTime() / 1000) + 1;
    for (const rule of NAMES)
      await fleet.send(ROGUE, { resources: [member(ROGUE, { port })] }, { rule, sequence }, ROGUE, rule);
    tell(`${ROGUE} ${port}`);
  }

  async function collect(flags = {}, isStoreDown = false) {
    const runs: [Release, Pool][] = [];
    const isOwnChannel = !('channel' in flags);
    const runPuppet: PuppetRunner = async (request) => {
      const release = built.get(request.version!)!;
      if (isOwnChannel) promises.excuse(release);
      if (release.failsOnReceiver)
        return { noop: request.noop, counts: null, changed: [], failed: [], failure: 'A typo.' };
      const resources = request.exchange?.collect('Member', null) ?? [];
      runs.push([release, new Map(resources.map(({ title, parameters }) => [title, parameters.port]))]);
      return lb.puppet.run(request);
    };
    lb.failRequests(isStoreDown ? /./ : undefined, new PupistryError('The store is down.'));
    const { outcome } = await lb.apply({ ...flags, runPuppet });
    if (isOwnChannel && !isStoreDown) promises.newest = await newestOf(lb);
    promises.excuse(promises.newest);
    if (!isStoreDown) promises.hear();
    tell(
      `${JSON.stringify({ ...flags, isStoreDown })} ${outcome}, newest ${JSON.stringify(promises.newest)}`,
    );
    for (const [release, got] of runs) {
      tell(`ran ${JSON.stringify(release)} on ${[...got].join(' ')}`);
      if (!isOwnChannel) continue;
      promises.check(release, got, isStoreDown);
      if ('noop' in flags || 'puppetArgs' in flags) continue;
      promises.pool = got;
      promises.excused.clear();
    }
  }

  async function pin(name: string, back: number) {
    const version = [...built.keys()].at(-1 - back);
    const pinned = await pinNode(nodes[name], version, clock.now()).catch(() => undefined);
    tell(`${name} to ${version?.slice(0, 6)}${pinned === undefined ? ', refused' : ''}`);
  }

  return { workstation, clock, nodes, publish, send, forge, collect, pin };
}

test.each(MODEL_SEEDS)(
  'a receiver hears no removed sender, and loses no other without its word (seed %i)',
  async (seed) => {
    const story = [`Seed ${seed}:`];
    const fleet = await newFleet((line) => story.push(`  ${line}`));
    const { workstation } = fleet;
    const actions = {
      push: ({ release }) => fleet.publish(release, {}),
      rollout: ({ release, names }) => fleet.publish(release, { nodes: names }),
      canary: ({ release }) => fleet.publish(release, { channel: 'canary' }),
      finish: () => endingOf(steerRollout(workstation, { channel, environments: [], step: 'finish' })),
      rollback: () => endingOf(rollback(workstation, { channel })),
      pin: ({ pinned, back }) => fleet.pin(pinned, back),
      unpin: () => Promise.all(Object.values(fleet.nodes).map((node) => unpinNode(node))),
      send: ({ web, drains }) => fleet.send(web, drains),
      async sendAll() {
        for (const web of WEBS) await fleet.send(web);
      },
      forge: fleet.forge,
      collect: ({ flags, isStoreDown }) => fleet.collect(flags, isStoreDown),
    };
    await actions.sendAll();
    await fleet.collect();
    try {
      for (const step of fc.sample(steps, { seed, numRuns: 90, unbiased: true })) {
        fleet.clock.offset += 5;
        story.push(step.action);
        await actions[step.action](step);
      }
    } catch (error) {
      throw new Error(story.join('\n'), { cause: error });
    }
    expect(story.filter((line) => /^ {2}ran .* on web/.test(line)).length).toBeGreaterThan(1);
  },
  300_000,
);
