// "hieracrypt --generate": this node's node file.
import { join } from 'node:path';
import { readSmallFile } from '../../basics/bounded-read.js';
import { expectedOrThrow } from '../../basics/errors.js';
import { withTemporaryDirectory } from '../../basics/files.js';
import type { Facts } from '../../facts/facts.js';
import { digLeniently, formatSteps, pickFacts } from '../../facts/paths.js';
import { addCommand, readerFile } from '../../format/data-package.js';
import { HIERARCHY_FILE } from '../../format/environment-layout.js';
import { parseHierarchy } from '../../hiera/hierarchy.js';
import { ANY_SURROUNDINGS } from '../../hiera/location.js';
import { namedFacts } from '../../hiera/select.js';
import { certificateFor } from '../../hieracrypt/cipher.js';
import { formatNodeFile } from '../../hieracrypt/node-file.js';
import type { PrivateKey } from '../../hieracrypt/private-key.js';
import { type PublicKey, parsePublicKey } from '../../hieracrypt/public-key.js';
import { inFile } from '../../hieracrypt/readers.js';
import { readRealFacts } from '../../puppet/real-facts.js';
import type { Context } from '../../settings/context.js';
import { nodeHome, requireTrustedHome } from '../home.js';
import { findInstalled } from '../installed.js';
import { readState } from '../state.js';
import { withCheckedTarget } from '../target.js';
import { readHostKeys } from './host-keys.js';
import { ownReader } from './own-package.js';
import { unpackPublished } from './published.js';

export interface NodeFileOptions {
  environment?: string | undefined;
  /** A hiera.yaml to use in place of the published one. */
  hierarchyFile?: string | undefined;
  /** Where to look without `agent.host_key`, in place of /etc/ssh. */
  defaultKeys?: string[];
}

export interface Generated {
  /** Where it belongs in the control repo. */
  file: string;
  keyType: PublicKey['type'];
  facts: Facts;
  content: string;
}

export async function generateNodeFile(context: Context, options: NodeFileOptions = {}): Promise<Generated> {
  const { settings, log } = context;
  const { environment = settings.agent.environment, hierarchyFile } = withCheckedTarget(options);
  const { keys, files } = await readHostKeys(settings, options.defaultKeys);
  const { facts, byGem } = await withTemporaryDirectory(async (workDirectory) => {
    const code = await findCode(context, environment, workDirectory, hierarchyFile === undefined);
    const { environmentPath } = code;
    const hierarchy = await readSmallFile(
      hierarchyFile ?? join(environmentPath ?? '', environment, HIERARCHY_FILE),
    );
    const paths = namedFacts(parseHierarchy(hierarchy, ANY_SURROUNDINGS));
    if (paths.length === 0) return { ...code, facts: {} };
    const own = { ...settings.agent.facts, pupistry: { channel: settings.agent.channel, environment } };
    const real = await readRealFacts(settings, { environmentPath, environment, workDirectory, facts: own });
    for (const path of paths.filter((steps) => (digLeniently(real, steps) ?? null) === null))
      log.warn(
        `This node has no fact ${formatSteps(path)}. If a manifest assigns it, fill in its value by hand.`,
      );
    return { ...code, facts: pickFacts(real, paths) };
  });
  // A certificate serves the gem and its successor alike.
  const rsa = keys.find(({ cipher }) => cipher === 'smime');
  const chosen = (byGem && rsa ? rsa : keys[0]) as PrivateKey;
  const publicText = await publicTextOf(chosen);
  const key = inFile(files, () => parsePublicKey(publicText));
  if (byGem && chosen.cipher !== 'smime') {
    log.warn(
      `The Ruby gem publishes this node's releases, and its build fails on a node file without an RSA certificate. There is no RSA key in ${files}: set agent.host_key to one, or commit this only once every workstation has left the gem.`,
    );
  }
  const file = readerFile(ownReader(settings));
  log.info(
    byGem
      ? `Commit this to the control repo as ${file}, then build and push.`
      : `Give this to "${addCommand(ownReader(settings))} --key FILE" in the control repo, then commit, build and push.`,
  );
  return { file, keyType: key.type, facts, content: formatNodeFile({ key, facts }) };
}

async function publicTextOf(key: PrivateKey): Promise<string> {
  return key.cipher === 'age' ? key.publicText : certificateFor(key.key);
}

interface Code {
  /** The directory that holds the environment, whose modules may define facts. */
  environmentPath: string | undefined;
  /** Whether the workstation is still the Ruby gem, as far as this node can tell. */
  byGem: boolean;
}

/** The published code is the more recent. */
async function findCode(
  context: Context,
  environment: string,
  workDirectory: string,
  needed: boolean,
): Promise<Code> {
  const home = nodeHome(context.settings.agent.puppetcode);
  requireTrustedHome(context.settings, environment);
  const { state } = await readState(home);
  const found = await findInstalled(home, state, environment);
  const byGem = found?.tree.release === null && state.trust.floors.length === 0;
  const installed = { environmentPath: found?.root, byGem };
  if (!needed) return installed;
  try {
    return await unpackPublished(context, state.trust, environment, workDirectory);
  } catch (error) {
    const expected = expectedOrThrow(error);
    if (found === undefined) {
      context.log.info(
        `To do without a release, give a copy of the control repo's file: --hiera ${HIERARCHY_FILE}`,
      );
      throw error;
    }
    context.log.warn(`${expected.message} Using the installed ${HIERARCHY_FILE}.`);
    return installed;
  }
}
