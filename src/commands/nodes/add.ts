import { Flags } from '@oclif/core';
import { printable } from '../../basics/printable.js';
import { PupistryCommand, jsonFlag, repeatable, requiredArgument } from '../../cli/command.js';

export default class NodesAdd extends PupistryCommand {
  static override summary = 'Enrol a node or a group: write its key and facts into this checkout.';
  static override description =
    'The file goes to pupistry/nodes or pupistry/groups. Its facts decide which sharing rules apply and, with HieraCrypt, which data the node gets. For the key, use "ssh-keyscan -t ed25519 HOST", or /etc/ssh/ssh_host_ed25519_key.pub. On the node, "pupistry hieracrypt --generate" prints the key together with the facts that hiera.yaml names.';
  static override usage =
    'nodes add NAME --key FILE [--fact NAME=VALUE]... [--group [--members PATTERN] [--max N]] [--force] [--json]';
  static override examples = [
    '<%= config.bin %> nodes add web1 --key web1.pub --fact clientcert=web1.example.com --fact role=web',
    {
      description: 'Nodes that come and go share a key:',
      command:
        "<%= config.bin %> nodes add workers --group --key workers.pub --fact role=worker --members 'worker-*' --max 200",
    },
  ];
  static override args = {
    name: requiredArgument("The node's agent.node_name, which is its short host name by default."),
  };
  static override flags = {
    key: Flags.string({
      description:
        'An ssh-ed25519 public key, or a whole node file. An age recipient or a certificate serves only HieraCrypt.',
      helpValue: 'FILE',
      required: true,
    }),
    fact: Flags.string({
      description:
        'A fact, such as os.family=Debian. It is text, unless it is a JSON list or object. May be repeated.',
      helpValue: 'NAME=VALUE',
      ...repeatable,
    }),
    group: Flags.boolean({ description: 'NAME is a group of nodes that share the key.' }),
    members: Flags.string({
      description: 'With --group: the names that members may have. Default: NAME*',
      helpValue: 'PATTERN',
      dependsOn: ['group'],
    }),
    max: Flags.integer({
      description: 'With --group: how many members count at once. Default: 100',
      helpValue: 'N',
      dependsOn: ['group'],
    }),
    force: Flags.boolean({ description: 'Replace an existing file, facts and all.' }),
    json: jsonFlag,
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(NodesAdd);
    const { settings } = await this.loadContextOrDefaults(flags);
    const { addReader } = await import('../../build/nodes/add.js');
    const added = await addReader(this.logger, {
      kind: flags.group ? 'group' : 'node',
      name: args.name,
      keyFile: flags.key,
      facts: flags.fact ?? [],
      force: flags.force,
      directory: process.cwd(),
      enrolment: { hieracrypt: settings.build.hieracrypt, members: flags.members, max: flags.max },
    });
    this.report(flags, added, ({ file }) => `Wrote ${printable(file)}. Commit it, then build and push.`);
  }
}
