import { Flags } from '@oclif/core';
import { printableJson } from '../basics/printable.js';
import { PupistryCommand, repeatable } from '../cli/command.js';
import { factFlags } from '../cli/puppet-flags.js';

const names = { helpValue: 'FACT', ...repeatable } as const;

export default class Facts extends PupistryCommand {
  static override summary = "Print this node's facts, for the control repo's facts/ folder.";
  static override description =
    'It leaves out facts that change from run to run, and those that may be secrets. It needs no settings file. Run it as the user that applies.';
  static override examples = [
    '<%= config.bin %> facts > facts/web1.json',
    '<%= config.bin %> facts --yaml --fact role=web --keep system_uptime --omit ssh',
  ];
  static override flags = {
    yaml: Flags.boolean({ description: 'Print YAML.', exclusive: ['json'] }),
    json: Flags.boolean({ description: 'Print JSON, which is the default.' }),
    environment: Flags.string({
      description: 'Take custom facts from this environment, in place of agent.environment.',
      helpValue: 'NAME',
    }),
    ...factFlags,
    keep: Flags.string({
      description: 'Keep a fact that would be left out, as a.b. May be repeated.',
      ...names,
    }),
    omit: Flags.string({ description: 'Leave out another fact. May be repeated.', ...names }),
    all: Flags.boolean({ description: 'Keep every fact, secrets included.', exclusive: ['keep'] }),
  };

  async run(): Promise<void> {
    const { flags } = await this.parse(Facts);
    const { readFactFlags } = await import('../puppet/run-flags.js');
    const { readOwnFacts } = await import('../agent/own-facts.js');
    const context = await this.loadContextOrDefaults(flags);
    const flagged = await readFactFlags({ facts: flags.fact, factsFiles: flags['facts-file'] }, context.log);
    const facts = await readOwnFacts(context, { ...flags, flagged });
    const asYaml = flags.yaml && (await import('../facts/as-yaml.js')).factsAsYaml;
    this.report({}, facts, asYaml || printableJson);
  }
}
