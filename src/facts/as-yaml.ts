import { formatYaml } from '../basics/yaml-output.js';
import type { Facts } from './facts.js';

/** What a terminal would act on or not show, and what some YAML readers take for the end of a line. */
const UNSEEN = /[^\n \p{L}\p{M}\p{N}\p{P}\p{S}]/gu;

export function factsAsYaml(facts: Facts): string {
  return `---\n${formatYaml(facts, UNSEEN)}`;
}
