// Flags that the commands which change a channel have in common.
import { Flags } from '@oclif/core';
import { UsageError } from '../basics/errors.js';
import { jsonFlag, repeatable } from './command.js';

const LONGEST_TEXT = 2000;

export function checkedText(text: string): Promise<string> {
  if (text.trim() !== '' && text.length <= LONGEST_TEXT) return Promise.resolve(text.trim());
  return Promise.reject(
    new UsageError(`A message or reason must have from 1 to ${LONGEST_TEXT} characters.`),
  );
}

export const channelFlag = Flags.string({
  description: 'Channel to use.',
  helpValue: 'NAME',
  default: 'latest',
});

export const collectFromFlag = Flags.string({
  description:
    "Collect what this environment's live nodes share, in place of what the nodes in facts/ export.",
  helpValue: 'ENVIRONMENT',
});

export const everyChannelFlag = Flags.string({
  description: 'Only this channel, not all of them.',
  helpValue: 'NAME',
});

const versions = { helpValue: 'VERSION', ...repeatable } as const;

export const expectFlag = Flags.string({
  summary: 'Sign on top of a doubtful statement, if it names this release.',
  description:
    'For one that has expired, or is older than one seen before. During a rollout, give it for each release. It overrules a safety check, so keep it out of scripts.',
  ...versions,
});

export const ifLiveFlag = Flags.string({
  description: 'Go on only if the channel names this release. During a rollout, give it for each.',
  ...versions,
});

export const signingFlags = {
  message: Flags.string({
    char: 'm',
    description: 'A note for the history.',
    helpValue: 'TEXT',
    parse: checkedText,
  }),
  expect: expectFlag,
  json: jsonFlag,
};

export const ignoreSlotsFlag = Flags.boolean({
  description: 'Let nodes apply this without waiting for a slot. The history records it.',
});

export const shareFlags = {
  rollout: Flags.string({
    description: 'Give the release to this share of nodes only.',
    helpValue: 'PERCENT',
  }),
  where: Flags.string({
    description: 'Roll out only to nodes whose agent.facts match. May be repeated.',
    helpValue: 'FACT=VALUE',
    ...repeatable,
  }),
  node: Flags.string({
    description: 'Roll out to this node, whatever --rollout and --where say. May be repeated.',
    helpValue: 'NAME',
    ...repeatable,
  }),
};
