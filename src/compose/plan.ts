// What the data files should hold, and whether they do. `compose` and `build` both ask here.
import { posix } from 'node:path';
import { decodeLeniently } from '../basics/decode.js';
import { PupistryError } from '../basics/errors.js';
import { excerpt } from '../basics/text.js';
import { MiB } from '../basics/units.js';
import { PUPISTRY_DIRECTORY } from '../format/data-package.js';
import { HIERARCHY_FILE } from '../format/environment-layout.js';
import { isInnerPath } from '../format/names.js';
import type { DataRules } from '../hiera/data-rules.js';
import { LARGEST_HIERARCHY } from '../hiera/hierarchy.js';
import { dataRulesOf } from '../hieracrypt/find-data.js';
import { type ComposedHost, composeHost } from './host.js';
import { Inputs, type Repo } from './inputs.js';
import { type Text, fail, formatValue, parseValue } from './value.js';

const FORMAT = 1;
const MARK = /^# Made by "pupistry compose" \(format (\d+)\)/m;
const DATA_FILE = /\.(e?yaml|yml)$/;
const LARGEST_OUTPUT = 64 * MiB;
const MOST_FAULTS = 20;

export interface PlannedFile {
  path: string;
  /** The host's file. */
  source: string;
  content: string;
  state: 'new' | 'changed' | 'unchanged';
}

export interface Plan extends Pick<ComposedHost, 'dependencies' | 'warnings'> {
  inputs: Inputs;
  files: PlannedFile[];
}

/** One broken host does not hide the next. */
export async function planFiles(repo: Repo): Promise<Plan> {
  const inputs = await Inputs.open(repo);
  const hierarchy = await repo.read(HIERARCHY_FILE, LARGEST_HIERARCHY);
  const rules = hierarchy && dataRulesOf(hierarchy);
  const plan: Plan = { inputs, files: [], dependencies: [], warnings: [] };
  const sources = new Map<string, string>();
  const faults = new Map<string, PupistryError>();
  const names = new Set(inputs.namesIn('hosts'));
  for (const host of names) {
    const source = inputs.pathOf(`hosts/${host}`);
    try {
      if (host.endsWith('_facts')) {
        if (names.has(host.replace(/_facts$/, ''))) continue;
        throw new PupistryError(`${excerpt(source)} belongs to no host.`, {
          advice: 'Rename it, or remove it.',
        });
      }
      const { output, data, dependencies, warnings } = composeHost(inputs, host);
      const path = checkedPath(output, rules);
      // Some workstations do not tell capitals from small letters.
      const rival = sources.get(path.toLowerCase());
      if (rival !== undefined) fail(output.at, `${excerpt(rival)} makes ${excerpt(path)} too`);
      sources.set(path.toLowerCase(), source);
      const body = formatValue(data);
      const content = `# Made by "pupistry compose" (format ${FORMAT}) from ${excerpt(source)}. Do not edit.\n${body}\n`;
      const present = await repo.read(path, LARGEST_OUTPUT);
      plan.files.push({ path, source, content, state: stateOf(path, present, body) });
      plan.dependencies.push(...dependencies);
      plan.warnings.push(...warnings);
    } catch (error) {
      if (!(error instanceof PupistryError) || error.constructor !== PupistryError) throw error;
      if (faults.set(error.message, error).size >= MOST_FAULTS) break;
    }
  }
  if (faults.size > 1) {
    const lines = [...faults.values()].map(({ message, advice }) =>
      advice ? `${message} ${advice}` : message,
    );
    throw new PupistryError(lines.join('\n'));
  }
  for (const fault of faults.values()) throw fault;
  await refuseLeftovers(repo, plan.files);
  return plan;
}

/** A file that no level reads would do nothing, and HieraCrypt would leave it in clear. */
function checkedPath({ text, at }: Text, rules: DataRules | undefined): string {
  const path = posix.normalize(text);
  const advice = 'Give "output" the path of a data file, such as data/roles/web.yaml.';
  if (!isInnerPath(path)) fail(at, `${excerpt(text)} is not a path inside the environment`, advice);
  const isData = DATA_FILE.test(path) && path !== HIERARCHY_FILE && !/^\.|\/\./.test(path);
  if (!isData || path.startsWith(`${PUPISTRY_DIRECTORY}/`) || rules?.couldRead(path) === false)
    fail(at, `no level of ${HIERARCHY_FILE} reads ${excerpt(path)}`, advice);
  return path;
}

/** It goes by the values, so that a formatter's changes make nothing stale. */
function stateOf(path: string, present: Buffer | undefined, body: string): PlannedFile['state'] {
  if (present === undefined) return 'new';
  const text = decodeLeniently(present);
  const format = MARK.exec(text)?.[1];
  if (format === undefined) {
    throw new PupistryError(`${excerpt(path)} was not made by "pupistry compose", which would replace it.`, {
      advice: 'Move its values into a piece and remove it, or choose another "output".',
    });
  }
  if (Number(format) > FORMAT) {
    throw new PupistryError(
      `${excerpt(path)} has format ${format}, and this Pupistry knows only ${FORMAT}.`,
      {
        advice: 'Upgrade Pupistry.',
      },
    );
  }
  if (text.slice(text.indexOf('\n') + 1) === `${body}\n`) return 'unchanged';
  try {
    return formatValue(parseValue(path, present)) === body ? 'unchanged' : 'changed';
  } catch (error) {
    if (error instanceof PupistryError) return 'changed';
    throw error;
  }
}

/** A host that is renamed or removed would otherwise keep its old data for ever. */
async function refuseLeftovers(repo: Repo, files: readonly PlannedFile[]): Promise<void> {
  const made = new Set(files.map(({ path }) => path));
  for (const folder of new Set(['data/nodes', ...[...made].map((path) => posix.dirname(path))])) {
    for (const { path, kind } of await repo.list(folder === '.' ? '' : folder)) {
      if (kind !== 'file' || made.has(path) || !DATA_FILE.test(path)) continue;
      if (!MARK.test(String(await repo.read(path, LARGEST_OUTPUT)))) continue;
      throw new PupistryError(`${excerpt(path)} was made by "pupistry compose", and no host makes it now.`, {
        advice: 'Remove it. To keep it as an ordinary data file, remove its first line.',
      });
    }
  }
}
