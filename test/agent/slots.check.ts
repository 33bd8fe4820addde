// Fifty nodes, each a process of the real command, with a stand-in for Puppet only.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from '@jest/globals';
import { readSlots } from '../../src/store/slots.js';
import { startCli } from '../support/cli.js';
import { fakePuppetProgram } from '../support/fake-puppet.js';
import { onCleanUp, scratch } from '../support/scratch.js';
import { newSite } from '../support/site.js';
import { asNode, until } from './support.js';

const [NODES, MAX] = [50, 5];

test('50 agents never exceed their slots while some are killed, and a bad release stops at the first', async () => {
  const site = await newSite('minio', { agent: { slots: { group: 'web', max: MAX } } });
  const shared = scratch();
  const [journal, go] = [join(shared, 'journal'), join(shared, 'go')];
  const events = () =>
    readFileSync(journal, 'utf8')
      .split('\n')
      .slice(0, -1)
      .map((line) => line.split(' '));
  const nodes = Array.from({ length: NODES }, (_, n) => {
    const name = `web${n}`;
    // Every fifth node's first Puppet kills its agent. From "start" to "end" a node counts as applying.
    const puppet = fakePuppetProgram(`
      [ "$1" = apply ] || exit 0
      echo "start ${name}" >> ${journal}
      while [ -d "$DIR" ] && [ ! -e ${go} ]; do sleep 0.2; done
      grep -q bad "$(cat "$DIR/code")/master/release.txt" && exit 4
      if [ ${n % 5} = 0 ] && [ ! -e "$DIR/killed" ]; then
        touch "$DIR/killed"; kill -KILL "$(cat "$DIR/agent")"; exit 1
      fi
      sleep 0.3
      echo "end ${name}" >> ${journal}`);
    const node = asNode(site.node({ agent: { node_name: name, puppet: puppet.path } }));
    const note = (file: string, text: unknown) => writeFileSync(join(puppet.path, '..', file), String(text));
    note('code', node.at());
    function start() {
      const agent = startCli(['apply', '--minimal', '--json', '--config', node.file]);
      note('agent', agent.child.pid);
      return agent;
    }
    return { ...node, name, start };
  });
  const running = new Set<ReturnType<typeof startCli>>();
  onCleanUp(() => running.forEach(({ child }) => child.kill('SIGKILL')));
  const holders = async () => (await readSlots(site.store, 'web')).holders.map(({ node }) => node);

  /** With `killAt`, the agent is killed as soon as its log says that. */
  async function run(node: (typeof nodes)[number], killAt?: string) {
    const agent = node.start();
    running.add(agent);
    agent.child.stderr.on(
      'data',
      () => killAt && agent.output.stderr.includes(killAt) && agent.child.kill('SIGKILL'),
    );
    const { code, stdout, stderr } = await agent.finished;
    running.delete(agent);
    if (code !== null && code !== 0 && code !== 4) throw new Error(`${node.name} exited ${code}:\n${stderr}`);
    return { code, done: code === 0 && JSON.parse(stdout).waiting === undefined };
  }

  // All at once on a bad release. No Puppet ends until every other node has been turned away.
  writeFileSync(journal, '');
  await site.publish('bad');
  const first = Promise.all(nodes.map((node) => run(node)));
  await Promise.race([first, until(() => running.size <= new Set(events().map(([, name]) => name)).size)]);
  writeFileSync(go, '');
  expect((await first).filter(({ code }) => code === 4)).toHaveLength(MAX);
  expect(
    events()
      .map(([, name]) => name)
      .sort(),
  ).toEqual((await holders()).sort());
  expect(nodes.filter((node) => node.installed() !== null)).toHaveLength(MAX);

  // Then a good one. A node that was turned away tries again when the store shows room, as the daemon does.
  await site.publish('good');
  let kills = 0;
  const queue = [...nodes];
  async function work() {
    for (let node = queue.shift(); node !== undefined; node = queue.shift()) {
      let killAt = nodes.indexOf(node) % 5 === 1 ? 'holds a slot' : undefined;
      for (;;) {
        const { name } = node;
        await until(async () => {
          await sleep(300);
          const now = await holders();
          return now.length < MAX || now.includes(name);
        });
        const { code, done } = await run(node, killAt);
        if (code === null) [kills, killAt] = [kills + 1, undefined];
        if (done) break;
      }
    }
  }
  const failed = await holders();
  queue.sort((one, other) => Number(failed.includes(other.name)) - Number(failed.includes(one.name)));
  await Promise.all(Array.from({ length: 2 * MAX }, work));

  const applying = new Set<string>();
  let most = 0;
  for (const [event, name] of events()) {
    if (event === 'start') applying.add(name);
    else applying.delete(name);
    most = Math.max(most, applying.size);
  }
  expect([most, applying.size, await holders()]).toEqual([MAX, 0, []]);
  expect(kills).toBeGreaterThanOrEqual(NODES / 5 + 1);
  expect(nodes.filter((node) => node.installed() === 'good')).toHaveLength(NODES);
}, 900_000);
