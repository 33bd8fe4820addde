import { Flags } from '@oclif/core';
import { PupistryCommand, jsonFlag } from '../cli/command.js';

export default class Upgrade extends PupistryCommand {
  static override summary = "Replace a bootstrapped node's agent or Node.js with a published one.";
  static override description =
    'Take the checksums from "pupistry bootstrap --publish". A run in progress is not disturbed. The companion module runs this for you.';
  static override examples = ['<%= config.bin %> upgrade --agent SHA256'];
  static override flags = {
    agent: Flags.string({ description: 'The agent to install.', helpValue: 'SHA256' }),
    runtime: Flags.string({
      description: 'The Node.js to install, on a node that has a published one.',
      helpValue: 'SHA256',
    }),
    json: jsonFlag,
  };

  async run(): Promise<void> {
    const { flags } = await this.parse(Upgrade);
    const { upgradeNode } = await import('../provision/upgrade.js');
    this.report(flags, await upgradeNode(await this.loadContext(flags), flags), ({ changed, version }) =>
      changed ? `Installed. Pupistry is now ${version}.` : `Nothing to do. Pupistry is ${version}.`,
    );
  }
}
