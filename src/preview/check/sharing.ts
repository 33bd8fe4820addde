// What a check says of exports, collectors and tags: which have no rule, and which do not fit theirs.
import { groupBy } from '../../basics/group-by.js';
import { compareBytes } from '../../basics/text.js';
import { factsToJson, isFactMap } from '../../facts/facts.js';
import { SHARING_FILE } from '../../format/data-package.js';
import { type Rule, TAG_NAME } from '../../format/roster.js';
import type { SharingNotice } from '../../format/shared-data.js';
import type { Compiled as Offer } from '../../puppet/exchange.js';
import { certnameOf } from '../../sharing/checks.js';
import { referenceOf } from '../../sharing/fit.js';
import type { Compiled } from '../compile.js';
import type { Masker } from '../masker.js';
import { type Example, resourceRule, tagRule } from '../sharing/rule-to-paste.js';
import type { Settled, SharingJob } from '../sharing/settle.js';
import { secretFinder } from '../stand-ins.js';
import { type Located, type MissingRule, located } from './result.js';

/** What one node would need rules for. */
export interface Wants {
  node: string;
  exports: Example[];
  collected: string[];
  tags: Offer['tags'];
  /** It calls puppetdb_query, in a site that has no rules at all. */
  queries: boolean;
  mask: Masker;
}

/** In a site without rules, where Puppet passes over exports and collectors. */
export function unsharedWants({ job: { node }, unshared, errors, mask }: Compiled): Wants {
  const names = { node: node.name, certname: node.certname };
  return {
    node: node.name,
    exports: unshared.flatMap(({ exports }) => exports).map((each) => ({ ...each, ...names })),
    collected: unshared.flatMap(({ collected }) => collected),
    tags: [],
    queries: errors.some(({ message }) => message.includes("Unknown function: 'puppetdb_query'")),
    mask,
  };
}

export function examineSharing({ job, mask }: Settled<SharingJob>): { findings: Located[]; wants: Wants } {
  const { fleet, node, exchange, view } = job;
  const { sender, sends, receives, isGuest } = fleet.partyOf(node);
  const findings: Located[] = [];
  const say = (message: string, severity: Located['severity'] = 'warning'): void =>
    void findings.push(located(severity, SHARING_FILE, mask(message)));

  /** True if no rule at all is for it. */
  function lacksRule(what: string, side: 'from' | 'to', isFor: (rule: Rule) => boolean): boolean {
    if ((side === 'from' ? sends : receives).some(isFor)) return false;
    const names = (fleet.roster.rules ?? []).filter(isFor).map(({ name }) => name);
    const outcome = side === 'from' ? 'No other node gets it' : 'It gets nothing from other nodes';
    say(
      names.length === 0
        ? `No rule covers ${what}. ${outcome}.`
        : `The node has ${what}, but is not in the "${side}" of rule ${names.join(' or ')}. ${outcome}.`,
    );
    return names.length === 0;
  }
  const ofType = (type: string) => (rule: Rule) => rule.kind === 'resources' && rule.type === type;

  const names = { node: sender.node, certname: certnameOf(sender) };
  const exported = groupBy(
    exchange.compiles.flatMap(({ exports }) => exports),
    ({ type }) => type,
  );
  const collected = [...new Set(exchange.asked.collectors.map(([type]) => type))];
  const set = Object.entries(isFactMap(node.facts.tags) ? node.facts.tags : {});
  const declared = exchange.compiles
    .flatMap(({ tags }) => tags)
    .filter((tag) => tag.value !== null || tag.sensitive);
  // A fact named tags may have other uses, so only names with a namespace count.
  const tags = [
    ...declared,
    ...set
      .filter(([name]) => name.includes(':') && TAG_NAME.test(name))
      .map(([name, value]) => ({ name, value, sensitive: false })),
  ];
  for (const { name } of tags.filter((tag) => !TAG_NAME.test(tag.name)))
    say(`"${name}" cannot be the name of a tag, so no rule can cover it. Write it as namespace:predicate.`);
  const wants: Wants = {
    node: node.name,
    exports: [...exported]
      .filter(([type]) => lacksRule(`the export @@${type}`, 'from', ofType(type)))
      .flatMap(([, all]) => all.map((each) => ({ ...each, ...names }))),
    collected: collected.filter((type) => lacksRule(`the collector ${type} <<| |>>`, 'to', ofType(type))),
    tags: tags.filter(
      ({ name }) =>
        TAG_NAME.test(name) &&
        lacksRule(`the tag ${name}`, 'from', (rule) => rule.kind === 'tag' && rule.tag === name),
    ),
    queries: false,
    mask,
  };

  const isRuled = ({ rule }: SharingNotice): boolean => rule !== null;
  for (const { rule, what, reason, alarm } of fleet.offersOf(node)?.notices.filter(isRuled) ?? [])
    say(`Rule ${rule} does not send ${what}: ${reason}.`, alarm ? 'error' : 'warning');
  for (const [rule, what] of secretsSent(job))
    say(
      `Rule ${rule} would send a secret in ${what}, and whoever reads the store could read it. Leave it out, and name the secret in the receivers' data.`,
      'error',
    );
  const asks = collected.length + exchange.asked.queries.length > 0;
  for (const { rule, sender: from, what, reason } of asks
    ? [...view.notices, ...exchange.notices].filter(isRuled)
    : [])
    say(`Rule ${rule} drops ${what} from ${from}: ${reason}.`);
  for (const { rule, what } of asks ? view.alarms : [])
    say(`Rule ${rule} lets nothing through from ${what}.`, 'error');
  if (isGuest && (asks || exported.size + tags.length > 0))
    say(
      'A node with no node file shares nothing. It was checked as if its facts were one: run "pupistry nodes add".',
    );
  return { findings, wants };
}

/** A node cannot tell a secret that is not Sensitive from other text, but here it is a stand-in. */
function secretsSent({ fleet, node, environment }: SharingJob): [rule: string, what: string][] {
  const { sends } = fleet.partyOf(node);
  if (sends.length === 0) return [];
  const holdsSecret = secretFinder(environment.secrets, node);
  return sends.flatMap((rule) => {
    const { resources = [], classes = [], values = [] } = fleet.offersOf(node)?.contents.get(rule.name) ?? {};
    const sent: (readonly [string, unknown])[] = [
      ...resources.map((each) => [referenceOf(each), each] as const),
      ...classes.map(({ name, parameters }) => [`class ${name}`, parameters] as const),
      ...(rule.kind === 'tag' ? [[`tag ${rule.tag}`, values] as const] : []),
    ];
    return sent
      .filter(([, value]) => holdsSecret(factsToJson(value)))
      .map(([what]): [string, string] => [rule.name, what]);
  });
}

export function missingRules(all: readonly Wants[]): Omit<MissingRule, 'environments'>[] {
  const rule = (what: string, having: readonly Wants[], text: string): Omit<MissingRule, 'environments'> => ({
    what,
    nodes: having.map(({ node }) => node).sort(compareBytes),
    rule: having.reduce((masked, { mask }) => mask(masked), text),
  });
  const typesOf = ({ exports, collected }: Wants): string[] => [
    ...exports.map(({ type }) => type),
    ...collected,
  ];
  const types = [...new Set(all.flatMap(typesOf))].sort(compareBytes);
  const tags = groupBy(
    all.flatMap((wants) => wants.tags),
    ({ name }) => name,
  );
  const asking = all.filter(({ queries }) => queries);
  return [
    ...types.map((type) => {
      const having = all.filter((wants) => typesOf(wants).includes(type));
      const examples = having.flatMap(({ exports }) => exports.filter((each) => each.type === type));
      return rule(type, having, resourceRule(type, examples));
    }),
    ...[...tags].map(([name, given]) =>
      rule(
        `tag ${name}`,
        all.filter((wants) => wants.tags.some((tag) => tag.name === name)),
        tagRule(
          name,
          given.map(({ value }) => value),
        ),
      ),
    ),
    ...(asking.length > 0
      ? [rule('puppetdb_query', asking, 'inventory:\n  classes: true\n  facts: { networking.ip: ip }')]
      : []),
  ];
}
