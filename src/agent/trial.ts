// `pin --environment`: a node runs another environment for a while.
// The node's own code, failure, hold and last good release are all kept for its return.
import { rm } from 'node:fs/promises';
import { PupistryError, RefusedError, UsageError, expectedOrThrow } from '../basics/errors.js';
import { formatTime } from '../basics/units.js';
import { pollChannel } from '../channel/poll.js';
import { chooseEnvironment, parseEnvironmentName } from '../environment/choose.js';
import type { ArtifactIndex } from '../format/artifact-index.js';
import { sameReader } from '../format/data-package.js';
import { findEnvironment, placedPackages } from '../format/environment-layout.js';
import { shortId } from '../format/names.js';
import type { NodeState, Trial } from '../format/node-state.js';
import { releaseFor } from '../format/rollout.js';
import { type Release, type Statement, releasesOf } from '../format/statement.js';
import type { Context } from '../settings/context.js';
import type { Settings } from '../settings/schema.js';
import { withStore } from '../store/open.js';
import type { Store } from '../store/store.js';
import { readPin, readTrial, timeAfter } from './controls.js';
import { nodeHome, openHome, requireTrustedHome } from './home.js';
import { findInstalled } from './installed.js';
import { ownEnvironment } from './one-off.js';
import { writeRecord } from './records.js';
import { operatorName } from './run-lock.js';
import type { Run } from './run.js';
import { readState } from './state.js';
import { findOccupant } from './switch.js';

const LONGEST = {
  seconds: 7 * 86_400,
  advice: 'Write it as 30m, 2h or 7d. To stay longer, change agent.environment.',
};

/** The next `apply` installs it. A second trial takes the place of the first. */
export async function startTrial(
  context: Context,
  { environment: text, duration, now = new Date() }: { environment: string; duration: string; now?: Date },
): Promise<Trial> {
  const { settings } = context;
  parseEnvironmentName(text);
  const until = formatTime(timeAfter(now, duration, LONGEST));
  const unopened = nodeHome(settings.agent.puppetcode);
  if ((await readPin(unopened)) !== null) {
    throw new PupistryError('This node is pinned to a release, so it cannot try another environment.', {
      advice: 'Run "pupistry unpin" first.',
    });
  }
  const { state } = await readState(unopened);
  // The daemon or a cron job may have been given --channel.
  const channel = state.seen?.channel ?? settings.agent.channel;
  const environment = await withStore(context, 'node', async (store) => {
    const statement = await readStatement(context, store, { channel, state, now });
    const indexes = await Promise.all(releasesOf(statement).map((release) => indexOf(store, release)));
    const { name } = chooseEnvironment(
      indexes.flatMap(({ environments }) => environments),
      text,
      `Channel ${channel}`,
    );
    const obstacle = await findObstacle(
      settings,
      await indexOf(store, offered(statement, name, settings)),
      name,
    );
    if (obstacle !== undefined) throw obstacle;
    return name;
  });
  if (environment === (ownEnvironment(state, settings) ?? settings.agent.environment)) {
    throw new UsageError(`${environment} is this node's own environment.`, {
      advice: '"pupistry unpin" ends a trial of another, and "pupistry pin" keeps the node on its release.',
    });
  }

  const trial = { environment, channel, by: operatorName(), since: formatTime(now), until };
  const home = await openHome(settings, environment);
  await findOccupant({ home, environment });
  await readTrial(home, now); // Refuses to replace a newer format.
  await writeRecord(home.trial, trial);
  return trial;
}

/** The same run, turned to the environment that the node is trying, if there is one. */
export async function turnedToTrial(run: Run): Promise<Run> {
  const { home, settings, log, daemon } = run;
  const trial = await readTrial(home, run.now());
  // An older Pupistry, which knows nothing of trials, may have pinned a release since.
  if (trial === null || (await readPin(home)) !== null) return run;
  const { environment, until } = trial;
  const own = (daemon ? undefined : ownEnvironment(run.state.current, settings)) ?? run.environment;
  const namesThird = ![own, settings.agent.environment, environment].includes(run.environment);
  if (namesThird || own === environment) return run;
  requireTrustedHome(settings, environment);

  // When the channel cannot be read, the run itself says why.
  const obstacle = await findNewObstacle(run, environment).catch(
    (error: unknown) => void expectedOrThrow(error),
  );
  if (obstacle !== undefined) {
    const isOver = daemon || run.channel === trial.channel;
    if (isOver) await rm(home.trial, { force: true });
    log.warn(
      `${obstacle.message} ${isOver ? 'That ends its trial, and this node returns to' : 'This run is of'} ${run.environment}.`,
    );
    return run;
  }
  log[run.minimal ? 'debug' : 'warn'](`This node is trying environment ${environment} until ${until}.`);
  // With a scope of its own, a trial leaves the node the release that a rollback would return to.
  return { ...run, environment, trial: { awayFrom: own }, scope: `trial-${run.scope}` };
}

async function findNewObstacle(run: Run, environment: string): Promise<PupistryError | undefined> {
  const { settings, store, channel, home } = run;
  const state = run.state.current;
  const quiet = { settings, log: { ...run.log, warn: (text: string): void => run.log.debug(text) } };
  const release = offered(
    await readStatement(quiet, store, { channel, state, now: run.now() }),
    environment,
    settings,
  );
  if ((await findInstalled(home, state, environment))?.tree.version === release.version) return undefined;
  return findObstacle(settings, await indexOf(store, release), environment);
}

async function findObstacle(
  settings: Settings,
  index: ArtifactIndex,
  environment: string,
): Promise<PupistryError | undefined> {
  const release = `Release ${shortId(index.version)}`;
  const layout = findEnvironment(index, environment);
  if (layout === undefined) {
    return new UsageError(
      `${release}, which the channel gives this node, has no environment ${environment}.`,
      {
        advice: 'Push its branch to all nodes, or to this one with "pupistry push --node".',
      },
    );
  }
  if (layout.packages === undefined) return undefined;
  const { enrolAdvice, findDenial, ownReader } = await import('./hieracrypt/own-package.js');
  const denial = findDenial(settings, index.version, layout);
  if (denial !== undefined || settings.agent.hieracrypt_optional) return denial;
  const reader = ownReader(settings);
  if (placedPackages(layout).some((candidate) => sameReader(candidate, reader))) return undefined;
  return new PupistryError(
    `${release} has no HieraCrypt package for ${reader.kind} ${reader.name} in environment ${environment}.`,
    { advice: enrolAdvice(reader) },
  );
}

/** Verified as a run would verify it, but not remembered. */
async function readStatement(
  context: Context,
  store: Store,
  { channel, state, now }: { channel: string; state: NodeState; now: Date },
): Promise<Statement> {
  const cached = state.cached?.channel === channel ? state.cached : null;
  const poll = await pollChannel(context, store, { channel, memory: state.trust, now, cached });
  if (poll.kind === 'gem') {
    throw new PupistryError("The gem's releases do not list their environments, so none can be checked.", {
      advice: 'Publish with "pupistry push", or try it once with "pupistry apply --environment".',
    });
  }
  const { statement, expired } = poll.accepted;
  if (!expired) return statement;
  throw new RefusedError(
    `Channel ${channel} expired at ${statement.expires}, so nothing is installed from it.`,
    {
      advice: 'Check this node\'s clock, or run "pupistry renew" on a workstation.',
    },
  );
}

function offered(statement: Statement, environment: string, { agent }: Settings): Release {
  return releaseFor(statement, environment, { name: agent.node_name, facts: agent.facts });
}

async function indexOf(store: Store, release: Release): Promise<ArtifactIndex> {
  return (await import('../channel/stored-artifact.js')).readIndex(store, release);
}
