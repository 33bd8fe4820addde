import { Flags } from '@oclif/core';
import { PupistryCommand, jsonFlag, requiredArgument } from '../cli/command.js';
import { channelFlag } from '../cli/release-flags.js';

export default class Query extends PupistryCommand {
  static override summary = 'Ask what the nodes share, as you would ask PuppetDB.';
  static override description =
    'It reads what the rules of pupistry/sharing.yaml share in one environment, verified and filtered as on a node. A question about anything else is an error. A warning names each sender whose data is missing or refused.';
  static override examples = [
    `<%= config.bin %> query 'inventory[certname, facts.networking.ip] { facts.role = "web" }'`,
    {
      description: 'What puppetdb_query() gives on one node:',
      command: `<%= config.bin %> query 'resources { type = "Sshkey" }' --node lb1 --json`,
    },
  ];
  static override args = { query: requiredArgument('PQL, or the AST form as JSON.') };
  static override flags = {
    environment: Flags.string({
      description: 'Default: the only one that has enrolled nodes.',
      helpValue: 'NAME',
    }),
    channel: channelFlag,
    node: Flags.string({
      description: 'Only what this node, or @group, receives. Default: all that any rule shares.',
      helpValue: 'NAME',
    }),
    json: jsonFlag,
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Query);
    const { describeRows, queryFleet, readQueryArgument, rowsAsJson } = await import('../fleet/query.js');
    const query = readQueryArgument(args.query);
    const rows = await queryFleet(await this.loadContext(flags), query, flags);
    // `report` would write 1.0 as 1, and round a large integer.
    this.report({}, rows, flags.json ? rowsAsJson : describeRows);
    if (rows.length === 0 && !flags.json) this.logger.info('Nothing matches.');
  }
}
