import { Flags } from '@oclif/core';
import { ExitCode, UsageError } from '../basics/errors.js';
import { PupistryCommand, jsonFlag, requiredArgument } from '../cli/command.js';
import { factFlags } from '../cli/puppet-flags.js';
import type { Renderer } from '../render/answer.js';

export default class Render extends PupistryCommand {
  static override summary = "Fill ERB and EPP templates from a node's Hiera data and facts.";
  static override description =
    'On a node it uses the installed release, and with --node the last build. It applies no catalog, and writes nothing unless every template renders. The exit code is 4 if one does not.';
  static override usage =
    'render PATH... [--node NAME [--show-data] | [--fact NAME=VALUE]... [--facts-file FILE]...] [-r] [-f] [--out DIR] [--check] [--environment NAME] [--manifest PATH] [--json]';
  static override examples = [
    '<%= config.bin %> render /etc/shop/shop.conf.erb',
    '<%= config.bin %> render templates --recurse --out /etc/shop --force',
    '<%= config.bin %> render templates --recurse --node web1 --out ~/preview --show-data',
  ];
  static override strict = false;
  static override args = {
    path: requiredArgument('A template, or with --recurse a folder of them. May be repeated.'),
  };
  static override flags = {
    recurse: Flags.boolean({ char: 'r', description: 'Render every .erb and .epp file below a folder.' }),
    force: Flags.boolean({ char: 'f', description: 'Change files and folders that are there already.' }),
    out: Flags.string({
      description: 'Write everything below this folder, and not beside the templates.',
      helpValue: 'DIR',
    }),
    check: Flags.boolean({ description: 'Write nothing, and exit 1 if anything would be made or changed.' }),
    node: Flags.string({
      description: 'On a workstation: a node in facts/ or an enrolled one, or @GROUP.',
      helpValue: 'NAME',
      exclusive: ['fact', 'facts-file'],
    }),
    'show-data': Flags.boolean({
      description: 'With --node, do not mask Sensitive values and data that HieraCrypt encrypts.',
      dependsOn: ['node'],
    }),
    environment: Flags.string({
      description: "Default: the node's own; with --node, the one that lookup takes.",
      helpValue: 'NAME',
    }),
    manifest: Flags.string({
      description: "Take variables from this manifest, not the environment's own.",
      helpValue: 'PATH',
    }),
    ...factFlags,
    json: jsonFlag,
  };

  async run(): Promise<void> {
    const { argv, flags } = await this.parse(Render);
    const { node, environment, fact: facts, 'facts-file': factsFiles } = flags;
    if (flags.out === '') throw new UsageError('--out is empty.', { advice: 'Name a folder.' });
    const { parseManifestFlags } = await import('../puppet/run-flags.js');
    const manifests = parseManifestFlags(flags.manifest === undefined ? [] : [flags.manifest]);
    const context = await this.loadContextOrDefaults(flags);
    let renderer: Renderer;
    if (node === undefined) {
      const { nodeRenderer } = await import('../render/on-node.js');
      renderer = nodeRenderer(context, { environment, manifests, facts, factsFiles });
    } else {
      const { workstationRenderer } = await import('../render/on-workstation.js');
      const showData = flags['show-data'];
      renderer = workstationRenderer(context, { node, environment, manifest: manifests[0], showData });
    }
    const { describeRender, render } = await import('../render/render.js');
    const result = await render(context, renderer, {
      ...flags,
      paths: argv.map(String),
      showData: flags['show-data'],
    });
    this.report(flags, result, describeRender);
    if (result.masked) this.logger.warn('Some of the text is masked with ***. --show-data keeps it.');
    if (!flags.check || result.outputs.every(({ state }) => state === 'unchanged')) return;
    this.logger.error('What is on disk is not what the templates give. Nothing was written.');
    this.endWith(ExitCode.failed);
  }
}
