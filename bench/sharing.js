// What a receiver pays for 1,000 senders. docs/figures.md has the figures.
// Needs Linux, git, openssl, minio, GNU time and `npm run build`. Exits 1 if a budget is broken.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { ensurePrograms } from '../scripts/lib/programs.js';
import { ScriptError, main } from '../scripts/lib/run.js';
import { printSharingBill } from './fleet-bill.js';
import { AGENT, PUPISTRY } from './lib/machines.js';
import { MiB, check, isolate, measure, medians } from './lib/measure.js';
import { wholeNumber } from './lib/options.js';
import { childrenOf, cpuSeconds, faultsOfChildren, residentBytes } from './lib/process.js';
import { startSharingSite } from './lib/sharing-site.js';

const USAGE = 'Usage: node bench/sharing.js [--senders N] [--polls N] [--node PATH] [--agent]';
/** They hold for up to so many senders. */
const BUDGET = { senders: 1000, pollRequests: 2, firstCpuSeconds: 3, firstMB: 200, daemonMB: 80 };
const RUNS = 3;
const PATIENCE_MS = 300_000;

const rounded = (row) =>
  Object.fromEntries(Object.entries(row).map(([name, value]) => [name, Number(value.toFixed(2))]));
const isList = ({ path }) => path.includes('list-type=');
const isChannel = ({ path }) => path.includes('/channels/');

function trafficOf(requests, times = 1) {
  const share = (matches) => requests.filter(matches).length / times;
  const bytes = requests.reduce((sum, { headerBytes, bodyBytes }) => sum + headerBytes + bodyBytes, 0);
  return {
    requests: requests.length / times,
    LIST: share(isList),
    downloads: share(({ method, path }) => method === 'GET' && path.includes('/shared/')),
    PUT: share(({ method }) => method === 'PUT'),
    'KB down': bytes / times / 1000,
  };
}

async function timed({ requests }, work) {
  requests.length = 0;
  const { cpuSeconds: cpu, peakMiB } = await work();
  return { ...trafficOf(requests), 'CPU s': cpu, 'peak MB': (peakMiB * MiB) / 1e6 };
}

async function medianOf(work) {
  const samples = [];
  for (let run = 0; run < RUNS; run += 1) samples.push(await work(run));
  return medians(samples);
}

async function measureCommands(site, program) {
  const { senders, receiver } = site;
  const apply = (machine, ...flags) => timed(site, () => measure([...program, 'apply', ...flags], machine));
  let machine;
  const first = await medianOf(async (run) => {
    machine = site.machineOf(receiver, `receiver-${run}`);
    const row = await apply(machine);
    check(machine.collected().length === senders.length, 'a first run did not collect every sender');
    return row;
  });
  await site.signAll();
  const rows = {
    'first collection': first,
    'apply --minimal, idle': await medianOf(() => apply(machine, '--minimal')),
    'apply, nothing new': await medianOf(() => apply(machine)),
  };
  const sender = site.machineOf(senders[0], 'sender');
  sender.exports('10.0.0.1');
  await apply(sender);
  sender.exports('10.0.0.2');
  rows['a sender: apply, a change'] = await apply(sender);
  rows['a sender: apply --minimal, idle'] = await apply(sender, '--minimal');
  return { rows, machine };
}

async function measureDaemon(site, [node, ...script], machine, polls, cleanUps) {
  const { requests, senders } = site;
  const daemon = spawn(node, [...script, 'apply', '--daemon'], {
    cwd: machine.cwd,
    env: { ...process.env, ...machine.env },
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  cleanUps.push(() => daemon.kill('SIGKILL'));
  const { pid } = daemon;
  let log = '';
  daemon.stderr.on('data', (text) => (log += text));
  async function until(condition) {
    const [started, seen] = [performance.now(), requests.length];
    while (!condition()) {
      const isStuck = performance.now() - started > PATIENCE_MS && requests.length === seen;
      check(daemon.exitCode === null && !isStuck, `the daemon has stopped:\n${log}`);
      await sleep(10);
    }
  }
  const pollsSeen = () => requests.flatMap((request, position) => (isChannel(request) ? position : []));
  async function settle() {
    do {
      const wanted = pollsSeen().length + 3;
      await until(() => pollsSeen().length >= wanted);
    } while (childrenOf(pid).length > 0);
  }
  /** Whole polls, from before `meanwhile` until `polls` after it. */
  async function idle(meanwhile) {
    requests.length = 0;
    const [cpu, faults] = [cpuSeconds(pid), faultsOfChildren(pid)];
    await meanwhile?.();
    const wanted = pollsSeen().length + polls;
    await until(() => pollsSeen().length > wanted);
    const starts = pollsSeen();
    const count = starts.length - 1;
    const isAlone = childrenOf(pid).length === 0 && faultsOfChildren(pid) === faults;
    return {
      ...trafficOf(requests.slice(starts[0], starts.at(-1)), count),
      'CPU s': (cpuSeconds(pid) - cpu) / count,
      'peak MB': residentBytes(pid, 'VmHWM') / 1e6,
      processes: isAlone ? 0 : 1,
    };
  }

  await settle();
  const rows = {
    'idle poll': await idle(),
    'all signed again': await idle(() => site.signAll(senders.slice(1))),
  };
  const sender = site.machineOf(senders.at(-1), 'changer', { counted: false });
  sender.exports('10.9.9.9');
  requests.length = 0;
  await measure([...PUPISTRY, 'apply'], sender);
  const published = pollsSeen().length;
  const hasArrived = () =>
    machine.collected().some(({ parameters }) => parameters.host_aliases[0] === '10.9.9.9');
  await until(() => hasArrived() || pollsSeen().length > published + 10);
  check(hasArrived(), `the change did not reach the receiver's Puppet:\n${log}`);
  await settle();
  const { downloads } = trafficOf(requests);
  daemon.kill();
  await once(daemon, 'close');
  return { rows, downloads };
}

function brokenBudgets(commands, { rows, downloads }) {
  const first = commands['first collection'];
  const polls = Object.values(rows);
  return [
    first['CPU s'] > BUDGET.firstCpuSeconds &&
      `a first collection takes over ${BUDGET.firstCpuSeconds} CPU seconds`,
    first['peak MB'] > BUDGET.firstMB && `a first collection takes over ${BUDGET.firstMB} MB`,
    polls.some(({ requests }) => requests > BUDGET.pollRequests) &&
      `an idle poll makes over ${BUDGET.pollRequests} requests`,
    polls.some(({ processes }) => processes > 0) && 'an idle poll starts a process',
    polls.some((row) => row['peak MB'] > BUDGET.daemonMB) && `the daemon takes over ${BUDGET.daemonMB} MB`,
    downloads !== 1 && 'one change is not one download',
  ].filter(Boolean);
}

function readOptions() {
  try {
    const { values } = parseArgs({
      options: {
        senders: { type: 'string', default: String(BUDGET.senders) },
        polls: { type: 'string', default: '200' },
        node: { type: 'string', default: process.execPath },
        agent: { type: 'boolean' },
      },
    });
    return {
      senders: wholeNumber('senders', values.senders, 2),
      polls: wholeNumber('polls', values.polls),
      program: [values.node, (values.agent ? AGENT : PUPISTRY)[1]],
    };
  } catch (error) {
    throw new ScriptError(`${error.message}\n${USAGE}`);
  }
}

await main(async () => {
  const { senders, polls, program } = readOptions();
  ensurePrograms(['git', 'flock', 'time', 'minio']);
  isolate();
  const work = realpathSync(mkdtempSync(join(tmpdir(), 'pupistry-bench-')));
  const cleanUps = [() => rmSync(work, { recursive: true, force: true, maxRetries: 5 })];
  const cleanUp = () =>
    cleanUps
      .splice(0)
      .reverse()
      .forEach((each) => each());
  process.on('exit', cleanUp);
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));
  const print = (title, rows) => {
    console.log(title);
    console.table(Object.fromEntries(Object.entries(rows).map(([name, row]) => [name, rounded(row)])));
  };
  try {
    const site = await startSharingSite(work, cleanUps, senders);
    await site.signAll();
    const { rows, machine } = await measureCommands(site, program);
    print(`Commands, with ${senders} senders. Downloads are those of shared objects:`, rows);
    const daemon = await measureDaemon(site, program, machine, polls, cleanUps);
    print("The receiver's daemon, for each poll:", daemon.rows);
    console.log(`Downloads for one sender's change: ${daemon.downloads}.`);
    printSharingBill((daemon.rows['idle poll']['KB down'] * 1000) / senders);
    const broken = senders > BUDGET.senders ? [] : brokenBudgets(rows, daemon);
    if (broken.length > 0) throw new ScriptError(`Over budget: ${broken.join('; ')}.`);
  } finally {
    cleanUp();
  }
});
