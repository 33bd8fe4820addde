import { Flags } from '@oclif/core';
import { PupistryCommand, jsonFlag } from '../cli/command.js';
import { channelFlag } from '../cli/release-flags.js';

export default class History extends PupistryCommand {
  static override summary = 'Show what was published when, and who signed it.';
  static override examples = [
    '<%= config.bin %> history',
    '<%= config.bin %> history --channel canary --limit 100 --json',
  ];
  static override flags = {
    channel: channelFlag,
    limit: Flags.integer({
      description: 'How many entries to show; 0 for all.',
      helpValue: 'N',
      default: 20,
      min: 0,
    }),
    runs: Flags.boolean({ description: 'Also show the requests of "pupistry run".' }),
    json: jsonFlag,
  };

  async run(): Promise<void> {
    const { flags } = await this.parse(History);
    const { describeHistory, readHistory } = await import('../release/history.js');
    this.report(flags, await readHistory(await this.loadContext(flags), flags), describeHistory);
  }
}
