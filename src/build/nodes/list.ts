import { existsSync } from 'node:fs';
import { join } from 'node:path';
import type { Logger } from '../../basics/log.js';
import { formatTable } from '../../basics/table.js';
import { shortened } from '../../basics/text.js';
import { type Facts, isFactMap } from '../../facts/facts.js';
import { type Reader, SHARING_FILE, readerLabel } from '../../format/data-package.js';
import type { PublicKey } from '../../hieracrypt/public-key.js';
import { type Enrolled, readEnrolled } from '../../hieracrypt/readers.js';
import { makeRoster } from '../roster/make-roster.js';
import { MEMBERSHIP } from '../roster/membership.js';
import { parseRules } from '../roster/rules-file.js';
import { LARGEST_ROSTER_SOURCE } from '../roster/sources.js';
import { openCheckout } from './checkout.js';

const WIDEST_FACTS = 100;

/** What `pupistry nodes list --json` prints for each. These keys are promised. */
export interface ListedNode extends Reader {
  /** From the root of the control repo. */
  file: string;
  keyType: PublicKey['type'];
  facts: Facts;
  /** Of a group: the pattern of its members' names, and how many count at once. */
  members?: string | undefined;
  max?: number | undefined;
  /** The names of rules. */
  sends: string[];
  receives: string[];
}

/** The checkout as it is on disk, committed or not. */
export async function listNodes(log: Logger, directory: string): Promise<{ nodes: ListedNode[] }> {
  const checkout = await openCheckout(directory);
  const enrolled = await readEnrolled(checkout);
  const [sharing] = await checkout.read(
    existsSync(join(checkout.root, SHARING_FILE)) ? [SHARING_FILE] : [],
    LARGEST_ROSTER_SOURCE,
  );
  const { roster, warnings } = makeRoster({
    environment: 'checkout',
    enrolled,
    operators: [],
    rules: sharing ? parseRules(sharing) : null,
  });
  for (const warning of warnings) log.warn(warning);

  const byLabel = new Map(enrolled.map((one) => [readerLabel(one), one]));
  const nodes = roster.members.map((member): ListedNode => {
    const { name, kind, file, key, facts } = byLabel.get(readerLabel(member)) as Enrolled;
    if (kind === 'group') delete facts[MEMBERSHIP];
    return {
      name,
      kind,
      file,
      keyType: key.type,
      facts,
      members: member.pattern,
      max: member.max,
      sends: [],
      receives: [],
    };
  });
  for (const { name, from, to } of roster.rules ?? []) {
    for (const position of from) nodes[position]?.sends.push(name);
    for (const position of to) nodes[position]?.receives.push(name);
  }
  return { nodes };
}

export function describeNodes({ nodes }: { nodes: ListedNode[] }): string {
  if (nodes.length === 0) return 'No node is enrolled. "pupistry nodes add --help" says how.';
  const rows = nodes.map((node) => [
    node.kind === 'group' ? `${readerLabel(node)} (up to ${node.max} of ${node.members})` : node.name,
    node.keyType,
    node.sends.join(', ') || '-',
    node.receives.join(', ') || '-',
    shortened(flattened(node.facts).join(' '), WIDEST_FACTS) || '-',
  ]);
  return formatTable([['NAME', 'KEY', 'SENDS', 'RECEIVES', 'FACTS'], ...rows]);
}

/** As --fact takes them. */
function flattened(facts: Facts, prefix = ''): string[] {
  return Object.entries(facts).flatMap(([name, value]) =>
    isFactMap(value)
      ? flattened(value, `${prefix}${name}.`)
      : `${prefix}${name}=${typeof value === 'string' ? value : JSON.stringify(value)}`,
  );
}
