// The result of a check, for a terminal and for a pull request.
import { printable, printableLines } from '../../basics/printable.js';
import { fenced } from '../../basics/quoting.js';
import { plural, someOf } from '../../basics/text.js';
import { SHARING_FILE } from '../../format/data-package.js';
import { shortId } from '../../format/names.js';
import { type CheckProblem, type CheckResult, type MissingRule, isError } from './result.js';

const MOST_NAMES = 8;
/** GitHub takes 65,536 characters in a comment. Half is left for "diff --markdown" in the same one. */
const MOST_MARKDOWN_BYTES = 32_000;
const LONGEST_IN_MARKDOWN = 1500;
/** The headings, and four fences that are longer than any run of backticks inside. */
const FRAME_BYTES = 1000 + 4 * LONGEST_IN_MARKDOWN;
const MOST_RULE_BYTES = 8000;
const RULES_HEADING = `To share these without PuppetDB, add their rules to ${SHARING_FILE}. Without "from" and "to", every enrolled node sends and receives.`;

export function describeCheck(result: CheckResult): string {
  const blocks = result.problems.map((problem) => describeProblem(problem, result));
  const rules = (result.missingRules ?? []).map(describeRule);
  return [
    ...(blocks.length > 0 ? [blocks.join('\n')] : []),
    ...(rules.length > 0 ? [RULES_HEADING, ...rules] : []),
    `${verdict(result)} ${scope(result)}`,
  ].join('\n\n');
}

function describeRule({ what, rule, environments, nodes }: MissingRule): string {
  return `${printable(`# For ${what}, in ${listed(environments)}: ${listed(nodes)}`)}\n${printableLines(rule)}`;
}

function rulesAsMarkdown({ missingRules = [] }: CheckResult): string | false {
  if (missingRules.length === 0) return false;
  const block = fenced('yaml', missingRules.map(describeRule));
  return Buffer.byteLength(block) <= MOST_RULE_BYTES
    ? `${RULES_HEADING}\n\n${block}`
    : `\`pupistry check\` prints ${plural(missingRules.length, 'rule')} to add to ${SHARING_FILE}.`;
}

/** Whatever a branch can choose is in a fenced block, where no markup, link or mention has any effect. */
export function checkAsMarkdown(result: CheckResult): string {
  const shown: CheckProblem[] = [];
  const describe = (problem: CheckProblem): string => shorten(describeProblem(problem, result));
  const rules = rulesAsMarkdown(result);
  let bytes = Buffer.byteLength(rules || '');
  for (const problem of result.problems) {
    if ((bytes += Buffer.byteLength(describe(problem)) + 1) > MOST_MARKDOWN_BYTES - FRAME_BYTES) break;
    shown.push(problem);
  }
  const [errors, warnings] = [shown.filter(isError), shown.filter((problem) => !isError(problem))];
  const left = result.problems.length - shown.length;
  return [
    `### Puppet check: ${result.passed ? 'passed' : 'failed'}`,
    `${verdict(result)} ${scope(result)}`,
    errors.length > 0 && fenced('text', errors.map(describe)),
    warnings.length > 0 &&
      `<details><summary>${plural(result.warnings, 'warning')}</summary>\n\n${fenced('text', warnings.map(describe))}\n\n</details>`,
    left > 0 && `${plural(left, 'more problem')} did not fit. \`pupistry check\` lists them all.`,
    rules,
  ]
    .filter((block) => block !== false)
    .join('\n\n');
}

function describeProblem(problem: CheckProblem, { environments: checked }: CheckResult): string {
  const { severity, message, file, line, column, module, environments, nodes } = problem;
  const place = file === null ? '' : `${[printable(file), line, line && column].filter(Boolean).join(':')}: `;
  const everywhere = environments.length === checked.length && checked.length > 2;
  const details = [
    everywhere ? `in all ${checked.length} environments` : `in ${listed(environments)}`,
    module !== null && `module ${module}`,
    nodes.length > 0 && `${nodes.length === 1 ? 'node' : 'nodes'} ${listed(nodes)}`,
  ];
  const text = printableLines(message).replaceAll('\n', '\n    ');
  return `${place}${severity}: ${text}\n  ${printable(details.filter((detail) => detail !== false).join('; '))}`;
}

function verdict({ version, passed, errors, warnings, environments }: CheckResult): string {
  const failed = environments.filter((environment) => !environment.passed).length;
  const warned = warnings > 0 ? plural(warnings, 'warning') : '';
  if (passed) return `Build ${shortId(version)} passed${warned && `, with ${warned}`}.`;
  const where = environments.length > 1 ? ` in ${plural(failed, 'environment')}` : '';
  return `Build ${shortId(version)} failed: ${plural(errors, 'error')}${where}${warned && `, and ${warned}`}.`;
}

function scope({ puppet, environments }: CheckResult): string {
  const files = environments.reduce((total, environment) => total + environment.files, 0);
  const nodes = environments.reduce((total, environment) => total + environment.nodes.length, 0);
  const counted = `Puppet ${puppet} checked ${plural(files, 'file')} and ${plural(nodes, 'node')} in ${plural(environments.length, 'environment')}.`;
  return nodes > 0
    ? counted
    : `${counted} To compile catalogs too, put the output of "pupistry facts" in facts/.`;
}

function listed(names: readonly string[]): string {
  return names.length > MOST_NAMES + 1 ? someOf(names, MOST_NAMES) : names.join(', ');
}

/** The end says where, so it is the middle that goes. */
function shorten(text: string): string {
  const characters = [...text];
  if (characters.length <= LONGEST_IN_MARKDOWN) return text;
  return `${characters.slice(0, LONGEST_IN_MARKDOWN - 300).join('')} ... ${characters.slice(-295).join('')}`;
}
