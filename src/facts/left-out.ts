// The facts that do not belong in a file that is committed.
import { compareBytes } from '../basics/text.js';
import { type Facts, isFactMap } from './facts.js';

export type Reason = 'secret' | 'volatile' | 'omitted';

export interface FactChoice {
  /** Leaves out only what `omit` names. */
  all?: boolean | undefined;
  /** Dotted names, each with all that is below it. */
  keep?: readonly string[] | undefined;
  omit?: readonly string[] | undefined;
}

const USAGE = '(available|available_bytes|used|used_bytes|capacity)';
const VOLATILE = [
  /^(uptime(_days|_hours|_seconds)?|system_uptime|load_averages|_?timestamp|last_run)$/,
  /^(memoryfree|swapfree)(_mb)?$/,
  new RegExp(`^(memory\\.(system|swap)|mountpoints\\..+)\\.${USAGE}$`, 's'),
  /^processors\.speed$/,
  // These come and go with logins and containers.
  /^mountpoints\.\/(run\/(user|credentials|docker|containerd|netns|snapd)|var\/lib\/(docker|containers|kubelet))\//,
  /^networking\.interfaces\.veth/,
  /^(ipaddress6?|macaddress|mtu|netmask6?|network6?|scope6)_veth/,
  /^ec2_metadata\.(events|iam\.info|metrics)$/,
  /^gce\.instance\.(virtualClock|remainingCpuTime)$/,
  /^pupistry\.version$/,
];
const SECRET = [
  /^ec2_userdata$/,
  /^ec2_metadata\.(iam\.security-credentials|identity-credentials)$/,
  /^gce\.(instance|project)\.(attributes|guestAttributes|serviceAccounts)$/,
  /^az_metadata\.compute\.(customData|userData)$/,
];
const SECRET_NAME =
  /passw(or)?d|passphrase|secret|token|credential|(private|preshared|api|access|license)[-_]?key|user[-_]?data/i;
const SECRET_TEXT = /-----BEGIN [A-Z ]*PRIVATE KEY|AGE-SECRET-KEY-|:\/\/[^\s/:@]*:[^\s/@]+@/;
/** Their keys name paths and devices, which say nothing of what the values are. */
const KEYED_BY_NAME = /^(mountpoints|partitions|disks|networking\.interfaces)$/;

/** The facts with their keys in order, and the dotted names of those that were left out. */
export function siftFacts(facts: Facts, choice: FactChoice): { facts: Facts; leftOut: Map<string, Reason> } {
  const { all = false, keep = [], omit = [] } = choice;
  const leftOut = new Map<string, Reason>();
  const covers = (outer: string, path: string): boolean => `${path}.`.startsWith(`${outer}.`);

  /** `inherited` is why the parent would have gone, had it not held something to keep. */
  function sift(value: unknown, parent: string, inherited?: Reason): unknown {
    if (typeof value !== 'object' || value === null || !(Array.isArray(value) || isFactMap(value)))
      return value;
    const entries = Object.entries(value).flatMap(([key, inner]): [string, unknown][] => {
      const path = parent === '' ? key : `${parent}.${key}`;
      const kept = all || keep.some((name) => covers(name, path));
      const reason = omit.includes(path)
        ? 'omitted'
        : kept
          ? undefined
          : (inherited ?? reasonFor(parent, key, inner));
      if (reason === undefined || (reason !== 'omitted' && keep.some((name) => covers(path, name))))
        return [[key, sift(inner, path, reason)]];
      leftOut.set(path, reason);
      return [];
    });
    if (Array.isArray(value)) return entries.map(([, inner]) => inner);
    return Object.fromEntries(entries.sort(([one], [other]) => compareBytes(one, other)));
  }

  return { facts: sift(facts, '') as Facts, leftOut };
}

function reasonFor(parent: string, key: string, value: unknown): Reason | undefined {
  const path = parent === '' ? key : `${parent}.${key}`;
  if (VOLATILE.some((pattern) => pattern.test(path))) return 'volatile';
  const named = SECRET_NAME.test(key) && !KEYED_BY_NAME.test(parent) && typeof value !== 'boolean';
  const looks = typeof value === 'string' && SECRET_TEXT.test(value);
  return named || looks || SECRET.some((pattern) => pattern.test(path)) ? 'secret' : undefined;
}
