import { Flags } from '@oclif/core';
import { PupistryCommand, jsonFlag, repeatable, requiredArgument } from '../cli/command.js';

export default class Puppetfile extends PupistryCommand {
  static override summary = 'List the modules that a Puppetfile declares.';
  static override description =
    'It reads the file as a build would, but needs no settings, no network and no Ruby. A file with an error exits 1, so this also serves as a check before a commit.';
  static override examples = [
    '<%= config.bin %> puppetfile Puppetfile',
    '<%= config.bin %> puppetfile Puppetfile --json',
    '<%= config.bin %> puppetfile Puppetfile --environment staging --allow-env GIT_BASE',
  ];
  static override args = {
    file: requiredArgument('The Puppetfile to read.'),
  };
  static override flags = {
    json: jsonFlag,
    environment: Flags.string({
      description: 'Read the file as if it were on this branch.',
      helpValue: 'NAME',
      default: 'production',
    }),
    'allow-env': Flags.string({
      description: 'Let the file read this environment variable, as build.puppetfile_env does. Repeatable.',
      helpValue: 'VARIABLE',
      ...repeatable,
      delimiter: ',',
    }),
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Puppetfile);
    const { listPuppetfile, describeListing } = await import('../puppetfile/listing.js');
    const request = {
      file: args.file,
      branch: flags.environment,
      allowedVariables: flags['allow-env'] ?? [],
    };
    this.report(flags, await listPuppetfile(request, this.logger), describeListing);
  }
}
