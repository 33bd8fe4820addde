// Writes the fleet page for simulated nodes in the middle of a rollout. docs/fleet.png is a screenshot of it.
import { importSource } from '../scripts/lib/import-source.js';

const { sha256, writePage, composeView, isInRollout } = await importSource(`
  export * from './basics/digest.js';
  export * from './fleet/page.js';
  export * from './fleet/view.js';
  export * from './format/rollout.js';
`);

const [file, count = '1200'] = process.argv.slice(2);
if (file === undefined || !/^\d+$/.test(count)) {
  console.error('Usage: node bench/fleet-picture.js FILE [NODES]');
  process.exit(2);
}

const [older, old, stable, next] = ['older', 'old', 'stable', 'next'].map((name) =>
  sha256(name).slice(0, 32),
);
const now = new Date('2026-12-01T10:42:00Z');
const ago = (seconds) => new Date(now.getTime() - seconds * 1000);
const candidate = { release: { version: next }, percent: 25, where: [] };
const originOf = (version) => ({ branch: 'production', commit: sha256(version).slice(0, 40) });
const originsOf = (...versions) =>
  new Map(versions.map((version) => [version, new Map([['production', originOf(version)]])]));
const goal = { statement: sha256('live'), frozen: false, expired: false, written: ago(400), since: ago(400) };
const aimedAt = (version) => ({
  versions: new Set([version]),
  environments: new Map(),
  awaited: { version },
});
const rollouts = [{ version: next, percent: 25, where: [], nodes: [], environments: ['production'] }];
const channels = new Map([
  [
    'canary',
    { ...goal, ...aimedAt(next), stable: next, candidate: null, rollouts: [], origins: originsOf(next) },
  ],
  ['latest', { ...goal, ...aimedAt(next), stable, candidate, rollouts, origins: originsOf(stable, next) }],
]);

function simulatedHistory({ lastRun, applied }, luck) {
  const releases = [lastRun.result === 'failed' ? lastRun.version : applied, stable].map((version) => ({
    version,
    environment: 'production',
    origin: originOf(version),
  }));
  const earlier = Array.from({ length: 19 }, (_, n) => {
    const changed = (n + luck) % 9 === 0 ? ['File[/etc/ntp.conf]', 'Service[ntp]'] : [];
    const counts = { ...lastRun.counts, changed: changed.length, failed: 0 };
    return {
      started: ago(1890 + n * 1800).toISOString(),
      seconds: 18,
      release: 1,
      result: 'succeeded',
      counts,
      changed,
    };
  });
  return { releases, runs: [{ ...lastRun, release: 0 }, ...earlier] };
}

function simulatedReport(n) {
  const role = ['web', 'api', 'worker', 'db', 'cache'][n % 5];
  const node = `${role}-${String(n).padStart(4, '0')}`;
  const luck = Number.parseInt(sha256(node).slice(0, 4), 16) % 1000;
  const channel = n % 50 === 0 ? 'canary' : 'latest';
  const chosen = channel === 'latest' && isInRollout(candidate, { name: node, facts: {} });
  const version = chosen || channel === 'canary' ? next : stable;
  const counts = { total: 412, changed: 2, failed: 0, skipped: 0, pending: 0 };
  const lastRun = {
    started: '2026-12-01T10:40:30Z',
    seconds: 21,
    version,
    result: 'succeeded',
    counts,
    changed: [],
    failed: [],
  };
  const report = {
    ...{ node, channel, environment: 'production', interval: 3600, pupistry: '3.3.0', facts: { role } },
    ...{ seen: { statement: goal.statement, version, candidate: chosen }, outcome: 'applied', exitCode: 0 },
    ...{ installed: version, applied: version, lastRun, disabled: null, pinned: null, held: null },
  };
  const changed = (changes, age = 20 + (luck % 360)) => ({
    report: { ...report, ...changes },
    written: ago(age),
    verified: { member: { kind: 'node', name: node }, signed: ago(age).getTime() },
    history: JSON.stringify(simulatedHistory({ ...report, ...changes }, luck)),
  });
  const still = (release) => ({
    installed: release,
    applied: release,
    origin: originOf(release),
    seen: null,
  });
  if (channel === 'canary') return changed({});
  if (luck < 3) return changed(still(luck % 2 ? old : older), 30_000 + luck * 90_000);
  if (luck < 10) return changed({ ...still(old), disabled: { reason: 'replacing disks', until: null } });
  if (chosen && luck < 24) {
    const failure = { result: 'failed', counts: { ...counts, failed: 1 }, failed: ['Service[nginx]'] };
    return changed({ applied: stable, outcome: 'failed', exitCode: 4, lastRun: { ...lastRun, ...failure } });
  }
  return chosen && luck < 200 ? changed(still(stable), 500 + luck * 9) : changed({});
}

const readable = Array.from({ length: Number(count) }, (_, n) => simulatedReport(n));
await writePage(
  file,
  composeView({
    store: 's3://simulated-fleet',
    readable,
    unreadable: [],
    now,
    channels,
    selection: { environments: [], where: [] },
  }),
  { reports: readable },
);
