import { groupBy } from '../../basics/group-by.js';
import { compareBytes } from '../../basics/text.js';
import type { Examined } from './catalogs.js';
import { type CheckProblem, type CheckResult, type MissingRule, isError } from './result.js';

export function summariseCheck(
  { version, puppet, full }: Pick<CheckResult, 'version' | 'puppet' | 'full'>,
  examined: readonly Examined[],
  redact: (text: string) => string,
): CheckResult {
  const problems = groupProblems(examined).map((problem) => ({
    ...problem,
    message: redact(problem.message),
  }));
  const errors = problems.filter(isError).length;
  const environments = examined.map(({ name, files, nodes, problems: own }) => ({
    name,
    passed: !own.some(isError),
    files,
    nodes: nodes.toSorted((one, other) => compareBytes(one.name, other.name)),
  }));
  const missingRules = groupRules(examined, redact);
  return {
    version,
    puppet,
    passed: errors === 0,
    full,
    errors,
    warnings: problems.length - errors,
    environments,
    problems,
    ...(missingRules.length > 0 && { missingRules }),
  };
}

function groupRules(examined: readonly Examined[], redact: (text: string) => string): MissingRule[] {
  const all = examined.flatMap(({ name, missingRules = [] }) =>
    missingRules.map((each) => ({ ...each, name })),
  );
  return [...groupBy(all, ({ rule }) => rule)].map(([rule, same]) => ({
    what: same[0]?.what ?? '',
    rule: redact(rule),
    environments: same.map(({ name }) => name),
    nodes: [...new Set(same.flatMap(({ nodes }) => nodes))].sort(compareBytes),
  }));
}

/** Each problem once, with all that have it; errors first. */
function groupProblems(examined: readonly Examined[]): CheckProblem[] {
  const groups = new Map<string, CheckProblem>();
  for (const { name, problems } of examined) {
    for (const { severity, message, file, line, column, module, nodes } of problems) {
      const key = JSON.stringify([severity, message, file, line, column]);
      const group = groups.get(key) ?? {
        severity,
        message,
        file,
        line,
        column,
        module,
        environments: [],
        nodes: [],
      };
      groups.set(key, group);
      if (group.environments.at(-1) !== name) group.environments.push(name);
      group.nodes = [...new Set([...group.nodes, ...nodes])].sort(compareBytes);
    }
  }
  return [...groups.values()].sort(
    (one, other) =>
      compareBytes(one.severity, other.severity) ||
      compareBytes(one.file ?? '', other.file ?? '') ||
      (one.line ?? 0) - (other.line ?? 0),
  );
}
