// Rendering with this node's facts and installed release. It is `puppet apply` itself, up to where a catalog would be made.
import { readFile, writeFile } from 'node:fs/promises';
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { warnOfDrift } from '../agent/hieracrypt/drift.js';
import { type NodeHome, nodeHome, refuseForeignHome, requireTrustedHome } from '../agent/home.js';
import { type Installed, findInstalled, isOnDisk, rootOf } from '../agent/installed.js';
import { ownChannel, ownEnvironment } from '../agent/one-off.js';
import { readState } from '../agent/state.js';
import { withCheckedTarget } from '../agent/target.js';
import { PupistryError, UsageError } from '../basics/errors.js';
import { withTemporaryDirectory } from '../basics/files.js';
import { packageFile } from '../basics/package-files.js';
import { runProgram } from '../basics/program.js';
import { excerpt, someOf } from '../basics/text.js';
import { checkEnc, checkManifests } from '../environment/runnable.js';
import { SHARING_FILE } from '../format/data-package.js';
import type { NodeState } from '../format/node-state.js';
import { aloneFiles, backendArguments, writeBackend } from '../puppet/backend.js';
import { prepareInvocation } from '../puppet/command-line.js';
import { findPuppet } from '../puppet/installation.js';
import { type RawRunFlags, type RunFlags, readRunFlags } from '../puppet/run-flags.js';
import type { PuppetRequest } from '../puppet/runner.js';
import { requestFrom } from '../puppet/sequence.js';
import type { Context } from '../settings/context.js';
import { requireTrustedFacts } from '../settings/paths.js';
import { type RenderAnswer, RenderFailure, type RenderInput, type Renderer } from './answer.js';

/** The text of templates/render/render.rb. Only the single-file agent has it: see scripts/compile/agent.js. */
declare const BUNDLED_RENDERER: string | undefined;

const ANSWER_MARK = '\npupistry-rendered ';
const KEPT_LINES = 20;

/**
 * Facter loads it. A Puppet that has not loaded it finds no such terminus and stops, so no catalog can be applied.
 * The answer goes through a pipe, so that no secret is left in a scratch file.
 */
const TERMINUS = `if defined?(Puppet::Application) && !defined?(Puppet::Resource::Catalog::PupistryRender)
  require 'puppet/indirector/catalog/compiler'
  require File.join(__dir__, '../render.rb')

  class Puppet::Resource::Catalog::PupistryRender < Puppet::Resource::Catalog::Compiler
    def find(request)
      input = JSON.parse(File.read(File.join(__dir__, '../render.json'), encoding: 'UTF-8'))
      answer = ::Pupistry::Render.new(input).run { super(request) }
      STDOUT.binmode.write(${JSON.stringify(ANSWER_MARK)}, JSON.generate(answer), "\\n")
      STDOUT.flush
      exit!(0)
    end
  end
end
`;

export interface NodeOptions extends RawRunFlags {
  environment?: string | undefined;
}

/** It takes no lock, so that a resource or a health command can call it in the middle of a run. */
export function nodeRenderer(context: Context, options: NodeOptions): Renderer {
  return async (input) => {
    const { settings, log } = context;
    const home = nodeHome(settings.agent.puppetcode);
    requireTrustedHome(settings);
    await refuseForeignHome(home);
    const { state } = await readState(home);
    const { environment = ownEnvironment(state, settings) ?? settings.agent.environment } =
      withCheckedTarget(options);
    requireTrustedHome(settings, environment);
    requireTrustedFacts(settings, options.factsFiles);
    const flags = await readRunFlags(options, log);
    requireUsualFacts(state, flags);
    const { tree, root } = await requireInstalled(home, environment);
    // Not the copy that Puppet runs on, which the next release changes in place.
    const environmentPath = !tree.inherited && (await isOnDisk(home, tree)) ? rootOf(home, tree) : root;
    const usual = state.usual?.manifests ?? [];
    const manifests = flags.manifests.length === 0 && usual.length === 1 ? usual : flags.manifests;
    await checkManifests(join(environmentPath, environment), manifests);
    await checkEnc(settings, join(environmentPath, environment));
    const { version } = tree;
    const channel = ownChannel(state, settings) ?? settings.agent.channel;
    const answer = await withTemporaryDirectory(async (workDirectory) => {
      const request = {
        ...requestFrom(settings, flags, { version, channel, environment }),
        ...{ environmentPath, environment, version, workDirectory, log },
        noop: true,
        manifest: manifests[0],
      };
      await warnOfDrift(context, request);
      return askPuppet(context, input, request);
    });
    if ((await requireInstalled(home, environment)).tree.digest === tree.digest) return answer;
    throw new PupistryError('Another release was installed meanwhile.', {
      advice: 'Nothing was written. Run the command again.',
    });
  };
}

/** Without them the hierarchy could lead to other data, and a default would hide that. */
function requireUsualFacts({ usual }: NodeState, { facts }: RunFlags): void {
  const lacking = usual?.facts.filter((name) => !Object.hasOwn(facts, name)) ?? [];
  if (lacking.length === 0) return;
  throw new UsageError(`This node's runs are given facts on the command line: ${someOf(lacking)}.`, {
    advice: 'Give the same here, with --fact or --facts-file.',
  });
}

async function requireInstalled(home: NodeHome, environment: string): Promise<Installed> {
  const installed = await findInstalled(home, (await readState(home)).state, environment);
  if (installed !== undefined) return installed;
  throw new PupistryError(`Environment ${environment} is not installed in ${home.puppetcode}.`, {
    advice: 'On a node, run "pupistry apply" first. On a workstation, add --node NAME.',
  });
}

async function askPuppet(
  { settings }: Context,
  input: RenderInput,
  request: PuppetRequest,
): Promise<RenderAnswer> {
  const { workDirectory, timeoutSeconds } = request;
  const program = findPuppet(settings);
  const extraArgs = [
    ...settings.agent.puppet_args,
    ...['--no-splay', '--no-storeconfigs', '--catalog_cache_terminus='],
    ...['--route_file', join(workDirectory, 'no-routes.yaml')],
    ...(await sharingArguments(request)),
    ...['--catalog_terminus', 'pupistry_render'],
  ];
  const { args, cwd, env, attend } = await prepareInvocation(program, extraArgs, request);
  const renderer =
    typeof BUNDLED_RENDERER === 'undefined'
      ? await readFile(packageFile('templates/render/render.rb'))
      : BUNDLED_RENDERER;
  const files = { 'render.rb': renderer, 'render.json': JSON.stringify(input), 'facter/render.rb': TERMINUS };
  for (const [name, content] of Object.entries(files))
    await writeFile(join(workDirectory, name), content, { mode: 0o600 });
  const { exitCode, stdout, stderr } = await attend(() =>
    runProgram(program, args, { cwd, env, timeoutSeconds }),
  );
  const start = stdout.lastIndexOf(ANSWER_MARK);
  if (exitCode !== 0 || start === -1) {
    const said = [...new Set(stderr.split('\n'))].slice(-KEPT_LINES).map((line) => excerpt(line, 1000));
    throw new RenderFailure(
      `Puppet failed before it had rendered the templates (exit code ${exitCode}).\n${said.join('\n')}`.trim(),
    );
  }
  const end = stdout.indexOf('\n', start + 1);
  return JSON.parse(stdout.toString('utf8', start + ANSWER_MARK.length, end)) as RenderAnswer;
}

/** So that manifests with tags and queries still set their variables. No other node's data comes in. */
async function sharingArguments(request: PuppetRequest): Promise<string[]> {
  if (!existsSync(join(request.environmentPath, request.environment, SHARING_FILE))) return [];
  const directory = join(request.workDirectory, 'sharing');
  await writeBackend(directory, aloneFiles([], []));
  return backendArguments(directory);
}
