// What a sender is to have in the store: one entry for each object, as its last successful run left them.
import { sha256 } from '../../basics/digest.js';
import { factsToJson } from '../../facts/facts.js';
import { objectKeys } from '../../format/object-keys.js';
import type { Roster, Rule } from '../../format/roster.js';
import type { Content } from '../../format/shared-data.js';
import type { Settings } from '../../settings/schema.js';
import { lifetimeSeconds, readContent } from '../../sharing/object.js';
import { termsDigest } from '../../sharing/senders.js';
import { readIdentity } from '../identity.js';
import type { Run } from '../run.js';
import { type Sending, readOutbox, writeOutbox } from './files.js';

/** The environment and all rules of the node's code. */
type Code = Pick<Roster, 'environment' | 'rules'>;

export function keyOf({ environment, rule, node }: Pick<Sending, 'environment' | 'rule' | 'node'>): string {
  return objectKeys.shared(environment, rule, node);
}

/** Whether its object is where the node would write now. */
function isAtOwnPlace(sending: Sending, { agent }: Settings, environment: string): boolean {
  return keyOf(sending) === keyOf({ environment, rule: sending.rule, node: agent.node_name });
}

/** Whether it was queued by the node as it is now, with this name, group and environment. */
export function isOwn(sending: Sending, settings: Settings, environment: string): boolean {
  return sending.group === settings.agent.hieracrypt_group && isAtOwnPlace(sending, settings, environment);
}

/** The same for two objects that differ only in their times. */
export function stampOf({ node, group, content, lifetime }: Sending): string {
  return sha256(JSON.stringify([node, group, content, lifetime]));
}

/** Whether the last write said just this, and is known to have arrived. */
export function isInStore(sending: Sending): boolean {
  const { sent, tried } = sending;
  return sent?.stamp === stampOf(sending) && sent.revision === tried?.revision;
}

/** What was sent under any other rule, name or environment is taken back. A rule without content keeps what it had. */
export async function queueOffers(
  run: Run,
  code: Code,
  rules: readonly Rule[],
  contents: ReadonlyMap<string, Content>,
): Promise<void> {
  const { settings, home } = run;
  const { environment } = code;
  const { node_name: node, hieracrypt_group: group } = settings.agent;
  const before = await readOutbox(home);
  // A name that it cannot sign for may be a mistake, so what it sent under another is forgotten, and not taken back.
  const isRenamed = before?.some((sending) => !isOwn(sending, settings, sending.environment));
  const known = isRenamed && (await readIdentity(run))?.sign === undefined ? [] : (before ?? []);
  const others = new Map(known.map((sending) => [keyOf(sending), sending]));
  const objects = rules.flatMap((rule): Sending[] => {
    const place = { environment, rule: rule.name, node, group };
    const last = others.get(keyOf(place));
    others.delete(keyOf(place));
    const content = contents.has(rule.name) ? factsToJson(contents.get(rule.name)) : last?.content;
    const lifetime = lifetimeSeconds(rule, group === null ? 'node' : 'group');
    const terms = termsDigest(rule);
    return content === undefined ? [] : [{ ...last, ...place, content, ended: undefined, lifetime, terms }];
  });
  const withdrawals = [...others.values()].map((sending): Sending => {
    if (sending.content === null) return sending;
    const isEnded = isAtOwnPlace(sending, settings, environment) && lacksRule(code, sending);
    return { ...sending, content: null, ...(isEnded && { ended: true }) };
  });
  if (before !== null || rules.length > 0) await writeOutbox(home, [...objects, ...withdrawals]);
}

/** What this node has queued or sent under each of `rules`, or under that rule's old name. */
export async function readOffered(
  { settings, home }: Run,
  code: Code,
  rules: readonly Rule[],
): Promise<[Rule, Content][]> {
  const own = ((await readOutbox(home)) ?? []).filter(
    (sending) => sending.content !== null && isAtOwnPlace(sending, settings, code.environment),
  );
  return rules.flatMap((rule): [Rule, Content][] => {
    const found =
      own.find((sending) => sending.rule === rule.name) ??
      own.find((sending) => lacksRule(code, sending) && sending.terms === termsDigest(rule));
    const content = found?.content ? readContent(found.content) : undefined;
    return content === undefined ? [] : [[rule, content]];
  });
}

function lacksRule({ rules }: Code, sending: Sending): boolean {
  return rules?.some(({ name }) => name === sending.rule) !== true;
}
