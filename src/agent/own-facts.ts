// "pupistry facts": this node's facts, as a file for the control repo's facts/ folder.
import { errorCode, expectedOrThrow } from '../basics/errors.js';
import { withTemporaryDirectory } from '../basics/files.js';
import { compareBytes, plural } from '../basics/text.js';
import type { Facts } from '../facts/facts.js';
import { type FactChoice, type Reason, siftFacts } from '../facts/left-out.js';
import type { NodeState } from '../format/node-state.js';
import { readRealFacts } from '../puppet/real-facts.js';
import type { Context } from '../settings/context.js';
import { nodeHome, requireTrustedHome } from './home.js';
import { findInstalled } from './installed.js';
import { readState } from './state.js';
import { withCheckedTarget } from './target.js';

export interface OwnFactsOptions extends FactChoice {
  /** Its modules may define facts. */
  environment?: string | undefined;
  /** On top of agent.facts. */
  flagged?: Facts | undefined;
  yaml?: boolean | undefined;
}

export async function readOwnFacts(context: Context, options: OwnFactsOptions): Promise<Facts> {
  const { settings, log } = context;
  const { environment = settings.agent.environment } = withCheckedTarget(options);
  const own = {
    ...settings.agent.facts,
    ...options.flagged,
    pupistry: { channel: settings.agent.channel, environment },
  };
  const real = await withTemporaryDirectory(async (workDirectory) => {
    const environmentPath = await findCode(context, environment, workDirectory);
    return readRealFacts(settings, { environmentPath, environment, workDirectory, facts: own });
  });
  const { facts, leftOut } = siftFacts(real, options);
  const named = (reason: Reason): string[] =>
    [...leftOut].flatMap(([path, why]) => (why === reason ? [path] : [])).sort(compareBytes);
  for (const name of options.omit ?? [])
    if (!leftOut.has(name)) log.warn(`There is no fact ${name} to omit.`);
  if (options.all === true) log.warn('With --all, the output may hold secrets.');
  if (named('secret').length > 0) log.info(`Left out as possible secrets: ${named('secret').join(', ')}.`);
  if (named('volatile').length > 0) {
    const count = `Left out ${plural(named('volatile').length, 'fact')} that can change from run to run`;
    log.info(log.verbose ? `${count}: ${named('volatile').join(', ')}.` : `${count}; --verbose names them.`);
  }
  log.info(
    `Read it over, and commit it to the control repo as facts/${String(real.clientcert)}.${options.yaml === true ? 'yaml' : 'json'}.`,
  );
  return facts;
}

/** The installed code, or else the verified release that this node would install. */
async function findCode(
  context: Context,
  environment: string,
  workDirectory: string,
): Promise<string | undefined> {
  const { settings, log } = context;
  const without = (reason: string): undefined =>
    void log.info(`Environment ${environment} ${reason}, so its custom facts are missing.`);
  const home = nodeHome(settings.agent.puppetcode);
  let state: NodeState;
  let root: string | undefined;
  try {
    ({ state } = await readState(home));
    root = (await findInstalled(home, state, environment))?.root;
  } catch (error) {
    if (!['EACCES', 'EPERM'].includes(errorCode(error) ?? '')) throw error;
    return without('cannot be read by this user');
  }
  if (root !== undefined) {
    requireTrustedHome(settings, environment);
    return root;
  }
  try {
    // The state says which releases are replays.
    requireTrustedHome(settings, environment);
    const { unpackPublished } = await import('./hieracrypt/published.js');
    return (await unpackPublished(context, state.trust, environment, workDirectory)).environmentPath;
  } catch (error) {
    return without(
      `is not installed here and cannot be fetched (${expectedOrThrow(error).message.replace(/\.$/, '')})`,
    );
  }
}
