import * as z from 'zod';
import { messageOf } from '../../basics/errors.js';
import type { Facts } from '../../facts/facts.js';
import { factAt } from '../../facts/paths.js';
import { timeSchema } from '../../format/names.js';
import {
  REPORT_LIMITS,
  type ReportedFacts,
  factValueSchema,
  nodeReportSchema,
} from '../../format/node-report.js';
import type { Context } from '../../settings/context.js';

/** What Facter last said, so that it starts once in a heartbeat and not on every poll. */
export const facterCacheSchema = z.object({
  time: timeSchema,
  names: z.array(z.string()),
  facts: nodeReportSchema.shape.facts,
});

export type FacterCache = z.infer<typeof facterCacheSchema>;

/** The facts that agent.report_facts lists: from agent.facts, or else from Facter. */
export async function gatherFacts(
  context: Context & { now: () => Date },
  cache: FacterCache | null,
  isFresh: (time: string) => boolean,
): Promise<{ facts: ReportedFacts; facter: FacterCache | null }> {
  const { facts: given, report_facts: listed } = context.settings.agent;
  const names = listed.filter((name) => factAt(given, name) === undefined);
  const usable = JSON.stringify(cache?.names) === JSON.stringify(names) ? cache : null;
  const fresh = names.length === 0 || (usable !== null && isFresh(usable.time));
  const facter = fresh
    ? usable
    : {
        time: context.now().toISOString(),
        names,
        facts: (await readFacter(context, names)) ?? usable?.facts ?? {},
      };
  const facts = fitFacts(context, [...pick(given, listed), ...Object.entries(facter?.facts ?? {})]);
  return { facts, facter };
}

async function readFacter(context: Context, names: readonly string[]): Promise<ReportedFacts | undefined> {
  try {
    const { askFacter } = await import('./facter.js');
    return fitFacts(context, pick(await askFacter(context.settings, names), names));
  } catch (error) {
    context.log.warn(`Cannot read ${names.join(', ')} for this node's report: ${messageOf(error)}`);
    return undefined;
  }
}

function pick(facts: Facts, names: readonly string[]): [string, unknown][] {
  return names.map((name) => [name, factAt(facts, name)]);
}

/** Flattens and redacts. What passes a limit is left out whole, since a part of it would mislead --where. */
function fitFacts({ log }: Context, facts: readonly [string, unknown][]): ReportedFacts {
  const entries = new Map<string, ReportedFacts[string]>();
  let bytes = 2;

  function add(name: string, value: unknown): void {
    if (value === undefined || value === null || name.length > REPORT_LIMITS.text) return;
    if (typeof value === 'object' && !Array.isArray(value)) {
      return Object.entries(value).forEach(([key, inner]) => add(`${name}.${key}`, inner));
    }
    const redacted = (item: unknown): unknown => (typeof item === 'string' ? log.redact(item) : item);
    const { data } = factValueSchema.safeParse(Array.isArray(value) ? value.map(redacted) : redacted(value));
    const size = Buffer.byteLength(JSON.stringify([name, data]));
    if (data === undefined || entries.size >= REPORT_LIMITS.facts || bytes + size > REPORT_LIMITS.factBytes) {
      return log.debug(`Fact ${name} does not fit in the report.`);
    }
    entries.set(name, data);
    bytes += size;
  }

  for (const [name, value] of facts) add(name, value);
  return Object.fromEntries(entries);
}
