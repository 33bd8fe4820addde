import { REPORT_LIMITS, type ReportedFacts, factValueSchema } from '../format/node-report.js';
import { type Facts, factAt } from '../format/rollout.js';
import type { Context } from '../settings/context.js';

type Entry = [string, ReportedFacts[string]];

/** The facts that agent.report_facts lists, from the first source that has each. What passes a limit is left out. */
export function selectFacts({ settings, log }: Context, sources: readonly Facts[]): ReportedFacts {
  const entries = new Map<string, Entry[1]>();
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

  for (const name of settings.agent.report_facts) {
    const values = sources.map((facts) => factAt(facts, name));
    add(
      name,
      values.find((value) => value !== undefined),
    );
  }
  return Object.fromEntries(entries);
}
