// All hosts share one archive, but a file's time depends on what that host has had before.
import { shellQuoted } from '../basics/quoting.js';
import { type Contents, assignTimes } from '../environment/remembered-times.js';
import { type Archive, archiveOf } from './archive.js';

/** Keeps each command within any system's limit on arguments. */
const PATHS_AT_ONCE = 50;

/** The host's next record, and a script that gives the environment its times. `clock` is the host's, in seconds. */
export function timesArchive(contents: Contents, previous: string, clock: string): Archive {
  const now = /^\d{1,10}$/.test(clock) ? Number(clock) : Date.now() / 1000;
  const { times, record } = assignTimes(contents, previous, now);
  const commonestFirst = [...times].sort(([, one], [, other]) => other.length - one.length);
  const commands = commonestFirst.flatMap(([time, paths], position) => {
    const touch = `touch -c -t ${touchTime(time)}`;
    if (position === 0) return `find . ! -type l -exec ${touch} {} +`;
    return Array.from({ length: Math.ceil(paths.length / PATHS_AT_ONCE) }, (_, n) => {
      const some = paths.slice(n * PATHS_AT_ONCE, (n + 1) * PATHS_AT_ONCE);
      return [touch, ...some.map((path) => shellQuoted(`./${path}`))].join(' ');
    });
  });
  const script = ['set -e', 'export TZ=UTC0', ...commands, ''].join('\n');
  return archiveOf([
    ['times', Buffer.from(record)],
    ['times.sh', Buffer.from(script)],
  ]);
}

/** CCYYMMDDhhmm.SS, the one form that every touch takes. */
function touchTime(seconds: number): string {
  const digits = new Date(seconds * 1000).toISOString().replace(/\D/g, '');
  return `${digits.slice(0, 12)}.${digits.slice(12, 14)}`;
}
