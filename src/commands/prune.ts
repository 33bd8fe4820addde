import { Flags } from '@oclif/core';
import { PupistryCommand, jsonFlag } from '../cli/command.js';
import { durationFlag } from '../cli/duration-flag.js';

export default class Prune extends PupistryCommand {
  static override summary = 'Remove old releases from the store.';
  static override description =
    'It spares what any channel names, recent uploads, the history, and every object that is not part of a release, except what nodes shared more than 30 days ago.';
  static override examples = [
    '<%= config.bin %> prune --keep 20 --dry-run',
    '<%= config.bin %> prune --keep 20',
  ];
  static override flags = {
    keep: Flags.integer({
      description: 'Releases to keep for each channel, the live one included.',
      helpValue: 'N',
      required: true,
      min: 1,
    }),
    'min-age': durationFlag({
      description: 'Spare uploads younger than this: seconds, or as in 2h or 7d.',
      default: 3600,
    }),
    'dry-run': Flags.boolean({ description: 'Say what would be removed, and remove nothing.' }),
    json: jsonFlag,
  };

  async run(): Promise<void> {
    const { flags } = await this.parse(Prune);
    const { describePrune, prune } = await import('../release/prune.js');
    const options = { keep: flags.keep, minAgeSeconds: flags['min-age'], dryRun: flags['dry-run'] };
    this.report(flags, await prune(await this.loadContext(flags), options), describePrune);
  }
}
