import { Flags } from '@oclif/core';
import { PupistryCommand, jsonFlag } from '../cli/command.js';

export default class Status extends PupistryCommand {
  static override summary = 'Show what this node has seen, installed and applied.';
  static override description = 'It reads only local files, and works during a run.';
  static override examples = [
    '<%= config.bin %> status',
    '<%= config.bin %> status --runs',
    '<%= config.bin %> status --json',
  ];
  static override flags = {
    runs: Flags.boolean({ description: 'List past runs of Puppet, and the resources that each changed.' }),
    json: jsonFlag,
  };

  async run(): Promise<void> {
    const { flags } = await this.parse(Status);
    const { settings, log } = await this.loadContext(flags);
    const { refusedCheck, warnOfRefusals } = await import('../agent/refusals.js');
    warnOfRefusals({ settings, log });
    const now = new Date();
    const { readNodeStatus, readRuns } = await import('../agent/status.js');
    const { describeRuns, describeStatus } = await import('../agent/describe.js');
    if (flags.runs) this.report(flags, { runs: await readRuns(settings) }, ({ runs }) => describeRuns(runs));
    else
      this.report(flags, await readNodeStatus(settings, now, refusedCheck(settings, now)), (status) =>
        describeStatus(status, now),
      );
  }
}
