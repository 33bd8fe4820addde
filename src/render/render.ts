// "pupistry render": fill every template, judge every output, and only then write.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { PupistryError, expectedOrThrow } from '../basics/errors.js';
import type { Logger } from '../basics/log.js';
import { parentsOf } from '../basics/parents-of.js';
import { printable, printableLines } from '../basics/printable.js';
import { plural, someOf } from '../basics/text.js';
import { nodeHome } from '../agent/home-layout.js';
import type { Context } from '../settings/context.js';
import { type Filled, type Remark, type RenderAnswer, RenderFailure, type Renderer } from './answer.js';
import { type Output, planOutputs } from './outputs.js';
import { type Template, readTemplates } from './templates.js';
import { requireWritable, writeOutput } from './write.js';

const MOST_ERRORS = 50;

export interface RenderOptions {
  paths: readonly string[];
  node?: string | undefined;
  out?: string | undefined;
  recurse?: boolean | undefined;
  force?: boolean | undefined;
  check?: boolean | undefined;
  /** The renderer leaves another node's secrets in the text. */
  showData?: boolean | undefined;
}

/** What `pupistry render --json` prints. These keys are promised. */
export interface RenderResult {
  /** `state` compares each with what was there before. */
  outputs: Pick<Output, 'path' | 'kind' | 'template' | 'state'>[];
  /** False with --check. */
  written: boolean;
  /** Whether any text is masked. */
  masked: boolean;
  /** The templates that may have used a stand-in, so that the node would get other text. */
  standIns: string[];
}

export async function render(
  { settings, log }: Context,
  renderer: Renderer,
  { paths, node, out, recurse = false, force = false, check = false, showData = false }: RenderOptions,
): Promise<RenderResult> {
  const templates = await readTemplates(settings, paths, recurse);
  const answer = await renderer({ templates, findsOwners: node === undefined });
  const rendered = filled(templates, answer, log);
  const standIns = rendered.flatMap(({ name, hasStandIns }) => (hasStandIns === true ? [name] : []));
  if (standIns.length > 0) {
    const message = `Stand-ins may have taken the place of what only the node has, in ${someOf(standIns.map((name) => printable(name)))}.`;
    if (out === undefined)
      throw new PupistryError(message, { advice: 'Nothing was written. Add --out DIR for a preview.' });
    log.warn(message);
  }
  const outputs = await planOutputs(rendered, {
    out,
    isForOtherNode: node !== undefined,
    releases: nodeHome(settings.agent.puppetcode).directory,
  });
  const changed = outputs.filter(({ state }) => state === 'changed').map(({ path }) => printable(path));
  if (changed.length > 0 && !force && !check) {
    throw new PupistryError(`This would change what is there already: ${someOf(changed)}.`, {
      advice: 'Nothing was written. Add --force to allow it.',
    });
  }
  if (!check) await writeAll(outputs, log);
  if (!check && showData) warnOfCheckouts(outputs, log);
  return {
    outputs: outputs.map(({ path, kind, template, state }) => ({ path, kind, template, state })),
    written: !check,
    masked: answer.masked === true,
    standIns,
  };
}

function filled(templates: readonly Template[], answer: RenderAnswer, log: Logger): (Template & Filled)[] {
  if (answer.classFailure !== null)
    log.warn(
      printableLines(`A class fails here, so variables that it sets are missing: ${answer.classFailure}`),
    );
  const errors: string[] = [];
  const results = answer.templates.flatMap((result, position) => {
    const template = templates[position] as Template;
    const placed = ({ message, line }: Remark): string =>
      `${template.name}${line === null ? '' : `:${line}`}: ${message}`;
    if ('error' in result) {
      errors.push(placed(result.error));
      return [];
    }
    for (const warning of result.warnings) log.warn(printableLines(placed(warning)));
    const isDropped = result.requests.length > 0 && result.requests.every(({ kind }) => kind === 'folder');
    if (isDropped && Buffer.from(result.content, 'base64').toString().trim() !== '')
      log.warn(`${template.name} calls mkdir_p and not custom_file, so its text goes nowhere.`);
    return [{ ...template, ...result }];
  });
  if (errors.length === 0) return results;
  const summary = `${plural(errors.length, 'template')} could not be rendered.`;
  throw new RenderFailure([summary, ...errors.slice(0, MOST_ERRORS)].join('\n  '));
}

async function writeAll(outputs: readonly Output[], log: Logger): Promise<void> {
  const due = outputs.filter(({ state }) => state !== 'unchanged');
  const progress = log.progress('Writing', due.length);
  const written: string[] = [];
  try {
    for (const output of due) await requireWritable(output);
    for (const output of due) {
      await writeOutput(output);
      written.push(printable(output.path));
      progress.advance();
    }
  } catch (cause) {
    const { message, advice = '' } = expectedOrThrow(cause);
    const before = written.length === 0 ? 'Nothing was written.' : `Written before that: ${someOf(written)}.`;
    throw new PupistryError(message, { advice: `${before} ${advice}`.trim(), cause });
  } finally {
    progress.finish();
  }
}

/** HieraCrypt cannot recognise a rendered file, so once it is committed, it is published. */
function warnOfCheckouts(outputs: readonly Output[], log: Logger): void {
  const exposed = outputs
    .filter(
      ({ kind, path }) =>
        kind === 'file' && parentsOf(path).some((folder) => existsSync(join('/', folder, '.git'))),
    )
    .map(({ path }) => printable(path));
  if (exposed.length === 0) return;
  log.warn(
    `Text that may hold passwords is now in a git checkout: ${someOf(exposed)}. If it is committed to a control repo, a build publishes it in clear. Delete it, and give --out a folder outside the checkout.`,
  );
}

export function describeRender({ outputs }: RenderResult): string {
  return outputs.map(({ state, path }) => `${state.padEnd(9)}  ${printable(path)}`).join('\n');
}
