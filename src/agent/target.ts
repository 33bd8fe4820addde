import { parseEnvironmentName } from '../environment/choose.js';
import { checkedChannel } from '../format/names.js';

/** What --environment and --channel put in place of the node's settings. */
export interface TargetFlags {
  environment?: string | undefined;
  channel?: string | undefined;
}

/** The same flags, with a branch's name made its environment's. Refuses a name that could not be one. */
export function withCheckedTarget<T extends TargetFlags>(flags: T): T {
  const { environment, channel } = flags;
  if (channel !== undefined) checkedChannel(channel);
  return environment === undefined ? flags : { ...flags, environment: parseEnvironmentName(environment) };
}
