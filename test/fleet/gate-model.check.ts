// Real agents and the real gate, on a clock of our own. The model knows only what befell each node.
import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { disableNode } from '../../src/agent/controls.js';
import { pinNode } from '../../src/agent/pin.js';
import { isInRollout } from '../../src/format/rollout.js';
import type { Candidate } from '../../src/format/statement.js';
import { steerRollout } from '../../src/release/rollout.js';
import { environmentsSaying } from '../support/site.js';
import { clockedFleet } from './clocked-fleet.js';
import { enrolling, newHostKey, nodeMember, stripped } from './enrolled.js';

const NODES = ['a', 'b', 'c', 'd'];
const ONE_OFFS = {
  manifest: { manifests: ['manifests/site.pp'] },
  tags: { puppetArgs: ['--tags', 'ntp'] },
  noop: { noop: true },
  environment: { environment: 'other' },
  channel: { channel: 'trial' },
};
const release = (text: string) => environmentsSaying({ master: text, other: `${text} elsewhere` });

const step = fc.record({
  node: fc.integer({ min: 0, max: NODES.length - 1 }),
  what: fc.constantFrom(
    ...[
      'succeed',
      'succeed',
      'succeed',
      'fail',
      'fail',
      'hang',
      'vanish',
      'disable',
      'pin',
      'garble',
      'widen',
    ],
    ...Object.keys(ONE_OFFS),
  ),
  minutes: fc.constantFrom(0, 1, 1, 5, 16, 25, 75, 200),
});
const scenario = fc.record({
  steps: fc.array(step, { minLength: 6, maxLength: 12 }),
  kinds: fc.array(fc.constantFrom('daemon', 'daemon', 'cron', 'old'), { minLength: 4, maxLength: 4 }),
  percent: fc.constantFrom(undefined, 70, 100),
  tolerate: fc.constantFrom(0, 0, 1),
});

test('the wait never succeeds while more targeted nodes than tolerated have failed or been cut off', async () => {
  const seen = { passed: 0, passedWithAbsent: 0, heldBack: 0 };
  await fc.assert(
    fc.asyncProperty(scenario, async ({ steps, kinds, percent: first, tolerate }) => {
      const fleet = await clockedFleet(release('one'));
      const nodes = await Promise.all(NODES.map((name, n) => fleet.join(name, kinds[n])));
      await fleet.publish('trial', { channel: 'trial' });
      const { version } = await fleet.publish(
        release('two'),
        first === undefined ? {} : { rollout: String(first) },
      );
      let percent = first ?? 100;
      const isTargeted = (name: string) =>
        isInRollout({ release: { version }, percent, where: [] } as unknown as Candidate, {
          name,
          facts: {},
        });
      const [harmed, gone] = [new Set<string>(), new Set<string>()];

      async function take(node: (typeof nodes)[number], what: string) {
        const { name } = node;
        if (what === 'widen' && first !== undefined) {
          percent = 100;
          return steerRollout(fleet.operator, { channel: 'latest', step: 100 });
        }
        if (gone.has(name)) return;
        if (what === 'vanish') return gone.add(name);
        if (what === 'garble') return fleet.garble(name);
        if (what === 'succeed' || what === 'fail' || what === 'hang') {
          const ran = await node.run(what);
          if (ran !== undefined && what === 'hang') gone.add(name);
          if (ran === 'two') harmed[what === 'succeed' ? 'delete' : 'add'](name);
          return;
        }
        // An older node lets these hide its failure, and no reader could tell.
        if (node.kind === 'old') return;
        if (what === 'disable') await disableNode(node, { reason: 'looking into it' });
        if (what === 'pin') await pinNode(node, fleet.first);
        await node.run('succeed', ONE_OFFS[what]);
      }

      for (const { node, what, minutes } of steps) {
        await take(nodes[node], what);
        fleet.pass(minutes);
        // Those that are well keep reporting, or no wait would ever succeed.
        for (const well of nodes.filter(({ name }, n) => n !== node && !gone.has(name) && !harmed.has(name)))
          await well.run('succeed');
        const { exitCode, progress } = await fleet.look({ tolerate: String(tolerate) });
        const count = [...harmed].filter(isTargeted).length;
        if (count > tolerate) expect(exitCode).not.toBe(0);
        seen.heldBack += Number(count > tolerate);
        seen.passed += Number(exitCode === 0);
        seen.passedWithAbsent += Number(exitCode === 0 && progress.lost > 0);
      }
    }),
    { seed: 14, numRuns: 40, endOnFailure: true },
  );
  expect(Math.min(...Object.values(seen))).toBeGreaterThan(0);
});

const FORGERIES = [
  'alter',
  'strip',
  'asOlder',
  'otherEnvironment',
  'otherChannel',
  'replay',
  'replayFirst',
  'delete',
];
const forgedScenario = fc.record({
  steps: fc.array(
    fc.record({
      node: fc.constantFrom(0, 0, 0, 0, 1, 2),
      what: fc.constantFrom('succeed', 'fail', 'fail', 'fail', 'hang', 'disable'),
      isForged: fc.constantFrom(true, true, false),
      minutes: fc.constantFrom(0, 1, 5, 16, 25, 200),
      pick: fc.nat(),
    }),
    { minLength: 4, maxLength: 8 },
  ),
  percent: fc.constantFrom(undefined, '100'),
  tolerate: fc.constantFrom(0, 0, 1),
});

test('nor when their reports are forged, replayed or deleted', async () => {
  const names = NODES.slice(0, 3);
  const keys = names.map(newHostKey);
  const members = names.map((name, n) => nodeMember(name, keys[n]));
  let turn = 0;
  const seen = Object.fromEntries([...FORGERIES, 'passed'].map((name) => [name, 0]));
  await fc.assert(
    fc.asyncProperty(forgedScenario, async ({ steps, percent, tolerate }) => {
      const fleet = await clockedFleet(enrolling('one', members));
      const nodes = await Promise.all(
        names.map((name, n) => fleet.join(name, 'daemon', { host_key: keys[n].file })),
      );
      const read = (name: string) => fleet.site.read(`reports/${name}.json`);
      const genuine = await Promise.all(names.map(async (name) => [await read(name)]));
      await fleet.look();
      fleet.pass(1);
      const { version, digest } = await fleet.publish(enrolling('two', members), { rollout: percent });
      const [harmed, gone, deleted, hidden] = Array.from({ length: 4 }, () => new Set<string>());
      const look = (from = fleet.operator) => fleet.look({ tolerate: String(tolerate) }, from);
      const success = {
        seen: { statement: digest, version, candidate: true },
        installed: version,
        applied: version,
      };

      async function run(n: number, what: string) {
        const { name } = nodes[n];
        if (gone.has(name)) return;
        if (what === 'disable') await disableNode(nodes[n], { reason: 'looking into it' });
        const ran = await nodes[n].run(what);
        if (ran !== undefined && what === 'hang') gone.add(name);
        if (ran === 'two') harmed[what === 'succeed' ? 'delete' : 'add'](name);
        const bytes = await read(name).catch(() => undefined);
        if (
          bytes === undefined ||
          !String(bytes).includes('"signature"') ||
          String(bytes).includes('"forged"')
        )
          return;
        if (genuine[n].some((known) => known.equals(bytes))) return;
        genuine[n].push(bytes);
        for (const set of [deleted, hidden]) set.delete(name);
      }

      async function forge(n: number, forgery: string, pick: number) {
        const [name, [first]] = [names[n], genuine[n]];
        for (const set of [deleted, hidden]) set.delete(name);
        if (forgery === 'delete') return deleted.add(name) && fleet.site.store.remove(`reports/${name}.json`);
        if (forgery.startsWith('replay')) {
          const old = forgery === 'replay' ? genuine[n][pick % genuine[n].length] : first;
          // The one thing that a job with an empty cache cannot tell, and the manual says so.
          const isFresh = fleet.now().getTime() < Date.parse(JSON.parse(String(old)).claim.expires);
          if (old !== first && isFresh) hidden.add(name);
          return fleet.put(name, old);
        }
        const altered = `${String(first).slice(0, -2)},"forged":1,${JSON.stringify(success).slice(1)}\n`;
        const claims = {
          asOlder: { pupistry: '3.2.0' },
          otherEnvironment: { environment: 'other' },
          otherChannel: { channel: 'other' },
        }[forgery];
        return fleet.put(name, forgery === 'alter' ? altered : stripped(first, { ...success, ...claims }));
      }

      for (const { node, what, isForged, minutes, pick } of steps) {
        await run(node, what);
        // Each kind takes its turn on a node that has something to hide.
        const kind = isForged && harmed.size > tolerate && harmed.has(names[node]) ? turn++ : pick;
        const forgery = isForged ? FORGERIES[kind % FORGERIES.length] : undefined;
        await look();
        if (forgery !== undefined) await forge(node, forgery, pick);
        fleet.pass(minutes);
        for (const [n, name] of names.entries())
          if (n !== node && n !== 0 && !harmed.has(name)) await run(n, 'succeed');
        // A workstation that remembers misses only a deletion, without the setting.
        const gates = [
          { from: fleet.operator, blindTo: deleted },
          { from: fleet.another({ require_verified_reports: true }), blindTo: hidden },
        ];
        for (const { from, blindTo } of gates) {
          const { exitCode } = await look(from);
          const mustHold = [...harmed].filter((name) => !blindTo.has(name)).length > tolerate;
          if (mustHold) expect(exitCode).not.toBe(0);
          if (mustHold && forgery !== undefined && harmed.has(names[node])) seen[forgery] += 1;
          seen.passed += Number(exitCode === 0);
        }
      }
    }),
    { seed: 16, numRuns: 14, endOnFailure: true },
  );
  expect(Object.keys(seen).filter((name) => seen[name] === 0)).toEqual([]);
});
