// Compiles each node in facts/, and adds what comes of that to its environment's findings.
import { posix } from 'node:path';
import { PupistryError } from '../../basics/errors.js';
import { groupBy } from '../../basics/group-by.js';
import { someOf } from '../../basics/text.js';
import { addCommand } from '../../format/data-package.js';
import type { CompileProblem } from '../catalog.js';
import { type CompileJob, compileNodes } from '../compile.js';
import { lacksPackage, ungrantedData } from '../node-grant.js';
import { type BrokenNode, type PreviewNode, readNodes } from '../nodes.js';
import { CompiledFleet } from '../sharing/compiled-fleet.js';
import { settle } from '../sharing/settle.js';
import type { UnpackedEnvironment } from '../workspace.js';
import {
  type EnvironmentProblem,
  type MissingRule,
  type NodeOutcome,
  type Severity,
  isError,
  located,
} from './result.js';
import { type Wants, examineSharing, missingRules, unsharedWants } from './sharing.js';
import type { Survey, Tools } from './survey.js';

/** Each takes a whole tree on disk until Puppet has finished with them all. */
const ENVIRONMENTS_AT_ONCE = 8;

export interface Examined extends Survey {
  name: string;
  nodes: NodeOutcome[];
  missingRules?: Omit<MissingRule, 'environments'>[];
}

interface Job extends CompileJob {
  examined: Examined;
  /** Its problems before anything was compiled. */
  validated: EnvironmentProblem[];
  /** Undefined without pupistry/sharing.yaml. */
  fleet: CompiledFleet | undefined;
}

export async function compileEnvironments(tools: Tools, environments: readonly Examined[]): Promise<void> {
  for (let start = 0; start < environments.length; start += ENVIRONMENTS_AT_ONCE)
    await compileTogether(tools, environments.slice(start, start + ENVIRONMENTS_AT_ONCE));
}

async function compileTogether(tools: Tools, environments: readonly Examined[]): Promise<void> {
  const { context, workspace, build, manifests, live } = tools;
  const unpacked: UnpackedEnvironment[] = [];
  const jobs: Job[] = [];
  for (const examined of environments) {
    const environment = (await workspace.unpack(build, examined.name)) as UnpackedEnvironment;
    unpacked.push(environment);
    const validated = [...examined.problems];
    const all = await readNodes(environment.directory);
    const nodes = all.filter((node) => 'facts' in node);
    for (const { warning } of nodes) if (warning) context.log.warn(`${examined.name}: ${warning}`);
    const fleet = await CompiledFleet.of(environment, { nodes, live });
    for (const node of all) {
      if ('error' in node) addBrokenNode(examined, node);
      else {
        warnIfNotEnrolled(examined, environment, node);
        const lacking = findLackingData(examined, environment, node);
        jobs.push({ environment, node, manifests, lacking, examined, validated, fleet });
      }
    }
  }
  const waiting = new Map(jobs.map((job) => [job.node, job]));
  const wanted: [Examined, Wants][] = [];
  try {
    const alone = jobs.filter(({ fleet }) => fleet === undefined);
    for await (const result of compileNodes(context, workspace, alone, { watchUnshared: true })) {
      const { job, errors, warnings } = result;
      waiting.delete(job.node);
      addOutcome(job, errors, warnings);
      wanted.push([job.examined, unsharedWants(result)]);
    }
    const sharing = jobs.flatMap(({ fleet, ...job }) => (fleet === undefined ? [] : [{ ...job, fleet }]));
    for (const result of await settle(context, workspace, sharing)) {
      const { job, errors, warnings } = result;
      const { findings, wants } = examineSharing(result);
      waiting.delete(job.node);
      addOutcome(
        job,
        [...errors, ...findings.filter(isError)],
        [...warnings, ...findings.filter((each) => !isError(each))],
      );
      wanted.push([job.examined, wants]);
    }
  } catch (error) {
    // A Puppet that dies as a whole must not take the validation's findings with it.
    if (!(error instanceof PupistryError)) throw error;
    for (const job of waiting.values())
      addOutcome(job, [{ message: error.message, file: null, line: null }], []);
  }
  for (const [examined, own] of groupBy(wanted, ([each]) => each))
    examined.missingRules = missingRules(own.map(([, wants]) => wants));
  for (const environment of unpacked) workspace.discard(environment);
}

function warnIfNotEnrolled({ problems }: Examined, { access }: UnpackedEnvironment, node: PreviewNode): void {
  if (access === undefined || !lacksPackage(access, node)) return;
  // A node goes by its short host name, unless agent.node_name says otherwise.
  const [name = ''] = node.name.split('.');
  const command = `${addCommand({ kind: 'node', name })} --fact clientcert=${node.certname}`;
  const message = `It has no node file and fits no group, so it gets no HieraCrypt package, and "apply" fails there unless agent.hieracrypt_optional is set. Enrol it with "${command}".`;
  problems.push({ ...located('warning', node.file, message), module: null, nodes: [node.name] });
}

/** The node is compiled without it, as it would run. That may well succeed, so a warning says so too. */
function findLackingData(
  { problems }: Examined,
  { access }: UnpackedEnvironment,
  node: PreviewNode,
): string[] | undefined {
  const ungranted = access && ungrantedData(access, node);
  if (ungranted === undefined) return undefined;
  const message = `Its facts choose ${someOf(ungranted.files)}, which ${ungranted.nodeFile} does not grant, so the node runs without.`;
  problems.push({ ...located('warning', node.file, message), module: null, nodes: [node.name] });
  return ungranted.files;
}

function addOutcome(job: Job, errors: CompileProblem[], warnings: CompileProblem[]): void {
  job.examined.nodes.push({ name: job.node.name, file: job.node.file, passed: errors.length === 0 });
  for (const problem of errors) addProblem(job, 'error', problem);
  for (const problem of warnings) addProblem(job, 'warning', problem);
}

function addBrokenNode({ nodes, problems }: Examined, { name, file, line, reason }: BrokenNode): void {
  nodes.push({ name, file, passed: false });
  const sentence = reason.replace(/^[a-z](?=[a-z]* )/, (letter) => letter.toUpperCase());
  problems.push({ ...located('error', file, sentence), line, module: null, nodes: [name] });
}

function addProblem({ examined, validated, node }: Job, severity: Severity, problem: CompileProblem): void {
  const { file, line, message } = problem;
  const known = examined.problems.find(
    (other) =>
      other.severity === severity && other.file === file && other.line === line && other.message === message,
  );
  const same = known ?? causeOf(validated, severity, problem);
  if (same?.nodes.includes(node.name) === false) same.nodes.push(node.name);
  if (same !== undefined) return;
  const module = examined.modules.find((path) => file?.startsWith(`${path}/`));
  examined.problems.push({
    ...{ severity, message, file, line, column: null },
    module: module === undefined ? null : posix.basename(module),
    nodes: [node.name],
  });
}

/** A file that failed validation fails each catalog that loads it. That is one problem. */
function causeOf(
  problems: readonly EnvironmentProblem[],
  severity: Severity,
  { file, line, message }: CompileProblem,
): EnvironmentProblem | undefined {
  const named = problems.filter(
    (other) => other.file !== null && (other.file === file || mentions(message, other.file)),
  );
  const atLine = named.find((other) => other.line === line && (isError(other) || severity === 'warning'));
  return atLine ?? named.find(isError);
}

function mentions(message: string, file: string): boolean {
  return message
    .split(file)
    .slice(0, -1)
    .some((before) => !/[\w/.-]$/.test(before));
}
