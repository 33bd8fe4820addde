import { printableJson } from '../basics/printable.js';
import { type Facts, isFactMap } from './facts.js';

const PLAIN_KEY = /^(?!(y|n|yes|no|on|off|true|false|null)$)[a-z_][\w-]*$/i;

/** Each value is written as in JSON, so that no version of YAML takes 0755, 12:30 or "no" for something else. */
export function factsAsYaml(facts: Facts): string {
  return ['---', ...linesOf(facts)].join('\n');
}

function linesOf(collection: Facts | unknown[]): string[] {
  return Object.entries(collection).flatMap(([key, value]) => {
    const lead = Array.isArray(collection) ? '-' : `${PLAIN_KEY.test(key) ? key : printableJson(key)}:`;
    const inner = Array.isArray(value) || isFactMap(value) ? linesOf(value) : [];
    return inner.length === 0
      ? [`${lead} ${printableJson(value)}`]
      : [lead, ...inner.map((line) => `  ${line}`)];
  });
}
