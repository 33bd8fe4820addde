import { existsSync } from 'node:fs';
import { Flags } from '@oclif/core';
import type { Logger } from '../basics/log.js';
import { repeatable } from './command.js';

/** What `bootstrap` and `packer` let one choose for a new node. */
export const newNodeFlags = {
  template: Flags.string({
    description: 'The system to make it for. Without this, list them.',
    helpValue: 'NAME',
  }),
  environment: Flags.string({
    description: 'Use this in place of agent.environment.',
    helpValue: 'NAME',
    dependsOn: ['template'],
  }),
  channel: Flags.string({
    description: 'Use this in place of agent.channel.',
    helpValue: 'NAME',
    dependsOn: ['template'],
  }),
  fact: Flags.string({
    description: 'Add a fact, as text, to agent.facts. May be repeated.',
    helpValue: 'NAME=VALUE',
    ...repeatable,
    dependsOn: ['template'],
  }),
  'before-apply': Flags.string({
    description: 'A script of your own, to run as root before the first apply.',
    helpValue: 'FILE',
    dependsOn: ['template'],
  }),
};

/** bootstrap.template_dir. Templates can be listed before there are any settings. */
export async function ownTemplates(config: string | undefined, log: Logger): Promise<string | null> {
  const { loadSettings, settingsSearchPath } = await import('../settings/load.js');
  if (config === undefined && !settingsSearchPath().some((file) => existsSync(file))) return null;
  return (await loadSettings(config, log)).bootstrap.template_dir;
}
