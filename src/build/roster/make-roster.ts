// From node files and rules to the roster. Of a node file's facts, only those that its rules name go in.
import { compareBytes, excerpt, someOf } from '../../basics/text.js';
import { formatDuration } from '../../basics/units.js';
import { type Facts, withNumbersAsText } from '../../facts/facts.js';
import { factAt } from '../../facts/paths.js';
import { type Reader, SHARING_FILE, readerLabel } from '../../format/data-package.js';
import { matchesFacts } from '../../format/rollout.js';
import { type Check, type Member, ROSTER_FORMAT, type Roster, type Rule } from '../../format/roster.js';
import type { PublicKey } from '../../hieracrypt/public-key.js';
import { type Enrolled, inFile } from '../../hieracrypt/readers.js';
import { factOf, variablesOf } from './checks.js';
import { membershipOf } from './membership.js';
import type { Selector, WrittenRule } from './rules-file.js';

const NAMED = 5;
/** A sender signs four times within it, and a daemon does so no more often than it polls. */
const SHORTEST_USUAL_EXPIRY = 600;

export interface RosterInputs {
  environment: string;
  enrolled: readonly Enrolled[];
  unenrolled?: readonly { name: string; facts: Facts }[];
  operators: string[];
  rules: readonly WrittenRule[] | null;
}

export interface MadeRoster {
  roster: Roster;
  warnings: string[];
}

/** One that is not enrolled has neither a file nor a key. */
interface Candidate extends Reader {
  facts: Facts;
  file?: string;
  key?: PublicKey;
}

export function makeRoster({
  environment,
  enrolled,
  unenrolled = [],
  operators,
  rules: written,
}: RosterInputs): MadeRoster {
  const guests = unenrolled.map((node): Candidate => ({ kind: 'node', ...node }));
  const byLabel = new Map(
    [...guests, ...enrolled].map((one): [string, Candidate] => [readerLabel(one).toLowerCase(), one]),
  );
  const all = [...byLabel].sort(([one], [other]) => compareBytes(one, other)).map(([, one]) => one);
  const asText = all.map(({ facts, file }) => (file === undefined ? withNumbersAsText(facts) : facts));
  const chosen = (selector: Selector): number[] =>
    asText.flatMap((facts, position) => (matches(facts, selector) ? [position] : []));
  const rules = written?.map((rule): Rule => ({ ...rule, from: chosen(rule.from), to: chosen(rule.to) }));

  const named = new Map<number, Set<string>>();
  for (const rule of rules ?? []) {
    const paths = [...factsInChoices(rule), ...(rule.kind === 'inventory' ? Object.keys(rule.facts) : [])];
    for (const position of rule.from)
      named.set(position, new Set([...(named.get(position) ?? []), ...paths]));
  }
  // No member of a group may take a node's certname, so then every node's must be known.
  const unnamed =
    rules !== undefined && all.some(({ kind }) => kind === 'group') ? new Set<string>() : undefined;
  const members = all.map((one, position) => memberOf(one, named.get(position) ?? unnamed));
  return {
    roster: { format: ROSTER_FORMAT, environment, operators, members, rules: rules ?? null },
    warnings: (rules ?? []).flatMap((rule) =>
      warningsOf(rule, all).map((text) => `${SHARING_FILE}: rule ${rule.name} ${text}`),
    ),
  };
}

/** As --where does. */
function matches(asText: Facts, selector: Selector): boolean {
  return (selector ?? []).every(([fact, values]) =>
    values.some((value) => matchesFacts([{ fact, value }], asText)),
  );
}

function isStated(value: unknown): boolean {
  return value !== undefined && value !== null && value !== '';
}

/** `paths` is undefined for one whose certname nobody needs. */
function memberOf(
  { kind, name, file = name, key, facts }: Candidate,
  paths: ReadonlySet<string> | undefined,
): Member {
  const stated = [...(paths ?? [])]
    .sort()
    .map((path) => [path, factAt(facts, path)] as const)
    .filter(([, value]) => isStated(value));
  const { clientcert } = facts;
  const hasCertname = kind === 'node' && typeof clientcert === 'string' && /^.{1,255}$/.test(clientcert);
  return {
    kind,
    name,
    key: key?.type === 'ssh-ed25519' ? key.text : null,
    ...(paths && hasCertname && { certname: clientcert }),
    ...(stated.length > 0 && { facts: Object.fromEntries(stated) }),
    ...(kind === 'group' && inFile(file, () => membershipOf(name, facts))),
  };
}

function checksOf(rule: Rule): Check[] {
  if (rule.kind === 'tag') return [rule.value];
  if (rule.kind === 'resources')
    return [rule.title, ...(rule.allow === 'anything' ? [] : Object.values(rule.allow))];
  return [rule.facts, ...Object.values(rule.parameters)].flatMap((checks) => Object.values(checks));
}

function factsInChoices(rule: Rule): string[] {
  const variables = checksOf(rule).flatMap(({ choices }) => choices.flatMap(variablesOf));
  return [...new Set(variables.flatMap((variable) => factOf(variable) ?? []))];
}

/** Each completes a sentence that starts with the rule. */
function warningsOf(rule: Rule, all: readonly Candidate[]): string[] {
  const at = (positions: readonly number[]): Candidate[] =>
    positions.flatMap((position) => all[position] ?? []);
  const [senders, receivers] = [at(rule.from), at(rule.to)];
  const labels = (list: readonly Candidate[]): string => someOf(list.map(readerLabel), NAMED);
  const files = (list: readonly Candidate[]): string =>
    someOf(
      list.map(({ file, name }) => excerpt(file ?? name)),
      NAMED,
    );
  const nobody = (role: string, key: string): string =>
    `has no ${role}: ${all.length === 0 ? 'no node is enrolled' : `no node file has the facts in its "${key}"`}. "pupistry nodes list" shows the nodes and their facts.`;
  const mute = senders.filter(({ key }) => key !== undefined && key.type !== 'ssh-ed25519');
  const isTied = ({ kinds, choices }: Check): boolean =>
    kinds.length === 0 && choices.every((choice) => variablesOf(choice).length > 0);
  const isResources = rule.kind === 'resources';
  return [
    senders.length === 0 && nobody('sender', 'from'),
    receivers.length === 0 && nobody('receiver', 'to'),
    isResources &&
      rule.allow === 'anything' &&
      `allows anything, so its senders (${labels(senders) || 'none yet'}) are root on its receivers (${labels(receivers) || 'none yet'}). List the parameters under "allow" instead.`,
    isResources &&
      !isTied(rule.title) &&
      `does not tie a title to its sender, so one sender can claim another's. Give it a title such as '%{node}'.`,
    rule.expires !== null &&
      rule.expires < SHORTEST_USUAL_EXPIRY &&
      `expires after ${formatDuration(rule.expires)}, so a healthy sender's data may expire before it publishes again. Give it at least ${formatDuration(SHORTEST_USUAL_EXPIRY)}, and more where cron runs the senders.`,
    mute.length > 0 &&
      `gets nothing from ${files(mute)}, since only an ssh-ed25519 key can sign. Enrol the SSH host key with "pupistry nodes add --force".`,
    ...factsInChoices(rule).map((path) => {
      const lacking = senders.filter(({ facts }) => !isStated(factAt(facts, path)));
      return (
        lacking.length > 0 &&
        `names %{facts.${path}}, which is not in ${files(lacking)}, so that choice fits nothing from there.`
      );
    }),
  ].filter((warning) => warning !== false);
}
