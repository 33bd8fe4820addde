import { readFileSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import type { ApplyOptions } from '../../src/agent/apply.js';
import { PupistryError } from '../../src/basics/errors.js';
import { describeWait } from '../../src/fleet/describe.js';
import { type FleetWaitOptions, waitForFleet } from '../../src/fleet/wait.js';
import { objectKeys } from '../../src/format/object-keys.js';
import type { PuppetRunner } from '../../src/puppet/runner.js';
import { push } from '../../src/release/push.js';
import type { Store } from '../../src/store/store.js';
import type { WorkstationContext } from '../../src/workstation/workstation.js';
import { type Site, newSite } from '../support/site.js';
import { fakePuppet, newNode, storeWith } from './support.js';

type Content = Parameters<Site['publish']>[0];

/** A directory store whose files get the time of a clock that the test moves, and nodes that can be cut off from it. */
export async function clockedFleet(content: Content = 'one') {
  const site = await newSite();
  let time = Math.floor(Date.now() / 1000) * 1000;
  const now = () => new Date(time);
  const write: Store['write'] = async (key, bytes, options) => {
    const result = await site.store.write(key, bytes, options);
    time += 1000;
    utimesSync(join(site.store.location, key), now(), now());
    return result;
  };
  const store = storeWith(site.store, { write });
  const operator = { ...site.main, store, now };
  async function publish(next: Content, options = {}) {
    await site.main.build(next);
    return push(operator, { channel: 'latest', ...options });
  }

  const { version: first } = await publish(content);

  /** `old` reports as 3.1 and earlier did: only after a run, and without the keys added since. */
  async function addNode(name: string, kind = 'daemon', agent = {}, usual: Partial<ApplyOptions> = {}) {
    const node = newNode(site, name, { facts: { role: name }, report_facts: ['role'], ...agent });
    let isCutOff = false;
    const ownWrite: Store['write'] = async (key, bytes) => {
      if (isCutOff) throw new PupistryError('The network is down.');
      if (kind !== 'old') return write(key, bytes);
      const report = JSON.parse(String(bytes));
      if (report.running) return site.store.write('unsent', bytes);
      delete report.lastRun?.oneOff;
      for (const added of [
        'poll',
        'origin',
        'started',
        'running',
        'failedOn',
        'signature',
        'claim',
        'history',
      ])
        delete report[added];
      report.pupistry = '3.1.0';
      return write(key, Buffer.from(JSON.stringify(report)));
    };

    /** Returns the text of the release that Puppet ran on, if it ran. With `flags`, a person has started it. */
    async function run(fate: string, flags?: Partial<ApplyOptions>) {
      let ran: string | undefined;
      const runPuppet: PuppetRunner = async (request) => {
        ran = readFileSync(join(request.environmentPath, request.environment, 'release.txt'), 'utf8');
        isCutOff ||= fate === 'hang';
        const result = await fakePuppet(request);
        return fate === 'fail' ? { ...result, failure: 'Puppet failed on 1 resource.' } : result;
      };
      const daemon = kind === 'daemon' && flags === undefined;
      await node.apply({
        store: storeWith(site.store, { write: ownWrite }),
        now,
        runPuppet,
        daemon,
        ...(flags ?? usual),
      });
      return ran;
    }

    await run('succeed');
    return { ...node, kind, run };
  }

  return {
    ...{ site, operator, first, publish, now, join: addNode },
    pass: (minutes: number) => void (time += minutes * 60_000),
    garble: (name: string) => write(objectKeys.report(name), Buffer.from('{"format":99}')),
    /** As anybody who may report can. */
    put: (name: string, bytes: Buffer | string) => write(objectKeys.report(name), Buffer.from(bytes)),
    /** With an empty cache, as a CI job has. */
    another: (build = {}) => ({ ...site.workstation({ build }), store, now }),
    async look(options: FleetWaitOptions = {}, from: WorkstationContext = operator) {
      const result = await waitForFleet(from, { timeoutSeconds: 0, ...options });
      return { ...result.wait, progress: result.channels[0].progress, text: describeWait(result) };
    },
  };
}
