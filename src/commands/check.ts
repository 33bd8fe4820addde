import { collectFromFlag } from '../cli/release-flags.js';
import { Flags } from '@oclif/core';
import { ExitCode } from '../basics/errors.js';
import { PupistryCommand, buildFlag, environmentsFlag, jsonFlag, repeatable } from '../cli/command.js';

export default class Check extends PupistryCommand {
  static override summary = 'Validate the last build with Puppet, and compile the nodes in facts/.';
  static override description =
    'It applies nothing, and needs no store, key or credentials without --collect-from. Compiling runs the code of the branch. Exits 4 if it finds an error.';
  static override examples = [
    '<%= config.bin %> check',
    '<%= config.bin %> check --environment production --markdown',
    '<%= config.bin %> check --manifest manifests/10-base.pp --manifest manifests/20-app.pp',
  ];
  static override flags = {
    build: buildFlag,
    environment: environmentsFlag('Check only this environment.'),
    manifest: Flags.string({
      description: 'Compile this manifest, as "apply --manifest" would. May be repeated.',
      helpValue: 'PATH',
      ...repeatable,
    }),
    'collect-from': collectFromFlag,
    'no-cache': Flags.boolean({ description: 'Check everything again, whatever earlier checks found.' }),
    markdown: Flags.boolean({ description: 'Print the result for a pull request.', exclusive: ['json'] }),
    json: jsonFlag,
  };

  async run(): Promise<void> {
    const { flags } = await this.parse(Check);
    const collectFrom = flags['collect-from'];
    const context = await (collectFrom === undefined
      ? this.loadContextOrDefaults(flags)
      : this.loadContext(flags));
    const { check } = await import('../preview/check/check.js');
    const { checkAsMarkdown, describeCheck } = await import('../preview/check/describe.js');
    const { environment: environments, manifest: manifests } = flags;
    const result = await check(context, {
      build: flags.build,
      environments,
      manifests,
      collectFrom,
      cache: !flags['no-cache'],
    });
    this.report(flags, result, flags.markdown ? checkAsMarkdown : describeCheck);
    if (!result.passed) this.endWith(ExitCode.puppetFailed);
  }
}
