// Tokens that nothing would answer become empty passwords, and Puppet succeeds.
import { decodeLeniently } from '../../basics/decode.js';
import { PupistryError } from '../../basics/errors.js';
import { excerpt } from '../../basics/text.js';
import { MOST_DATA_BYTES, SECRETS_DIRECTORY } from '../../format/data-package.js';
import { HIERARCHY_FILE } from '../../format/environment-layout.js';
import { HieraConfig } from '../../hiera/config.js';
import { FileTree } from '../../hiera/file-tree.js';
import { LARGEST_HIERARCHY } from '../../hiera/hierarchy.js';
import { dataRulesOf } from '../../hieracrypt/find-data.js';
import type { ControlFiles } from '../../hieracrypt/readers.js';
import { type DataFile, mayMentionSecrets, misreadIn, placeText, readDataFile } from '../needs/data-file.js';
import { levelToPaste, namesSecretsLevel } from '../needs/level.js';
import { findSecretFiles } from '../needs/stored.js';
import { TOKEN_NAME } from '../needs/tokens.js';

const USUAL_DATA = /^(hiera)?data\/.*\.(e?yaml|yml|json)$/;
const TROCLA_MODULE = /(^|\/)trocla\/(metadata\.json|lib|manifests)$/;
const TURN_ON = 'Set build.hieracrypt to true, and enrol each node with "pupistry nodes add".';

export interface Circumstances {
  /** Whether this build gives secrets to nodes: with HieraCrypt, or for `apply --local`. */
  delivers: boolean;
  /** The paths of the Puppetfile's modules. */
  modules: readonly string[];
}

/** Whether there may be secrets for us to deliver. A site that runs trocla, or answers its tokens with keys of its own, is left alone. */
export async function refuseUnanswered(
  control: ControlFiles,
  { delivers, modules }: Circumstances,
): Promise<boolean> {
  const tree = new FileTree(control.items);
  if (findSecretFiles(control.items).length > 0) {
    if (delivers) return true;
    throw new PupistryError(
      `There are secrets in ${SECRETS_DIRECTORY}/, but without HieraCrypt no node can get them.`,
      {
        advice: TURN_ON,
      },
    );
  }
  const file = tree.findFile(HIERARCHY_FILE);
  // Then the nodes have a hiera.yaml of their own, which may name any backend.
  const [hierarchy] = file === undefined ? [] : await control.read([file], LARGEST_HIERARCHY);
  const config = hierarchy && HieraConfig.lenient(decodeLeniently(hierarchy));
  if (hierarchy === undefined || config === undefined) return false;
  const hasLevel = namesSecretsLevel(config);
  const runsTrocla =
    config.levels().some(({ backend }) => backend.includes('trocla')) ||
    [...modules.map((path) => `${path}/lib`), ...tree.items.map(({ path }) => path)].some((path) =>
      TROCLA_MODULE.test(path),
    );
  if (!hasLevel && runsTrocla) return false;

  const files = await readData(control, hierarchy);
  if (hasLevel && delivers)
    return files.some(({ requests, slips, faults }) => requests.length + slips.length + faults.length > 0);
  if (files.some(({ keys }) => [...keys.keys()].some((key) => TOKEN_NAME.test(key)))) return false;
  const [request] = files.flatMap(({ requests }) => requests);
  const fault = misreadIn(files);
  if (request === undefined && fault !== undefined) throw fault;
  if (request === undefined) return false;
  const steps = [!delivers && TURN_ON, 'Run "pupistry secrets generate".', !hasLevel && levelToPaste(config)];
  throw new PupistryError(
    `${excerpt(placeText(request), 400)}: secret ${excerpt(request.key)} would be empty on nodes, since ${hasLevel ? 'build.hieracrypt is false' : `${HIERARCHY_FILE} has no level for secrets`}.`,
    { advice: steps.filter(Boolean).join(' ') },
  );
}

async function readData(control: ControlFiles, hierarchy: Buffer): Promise<DataFile[]> {
  const rules = dataRulesOf(hierarchy);
  const paths = control.items
    .filter(({ type, path }) => type === 'file' && (rules?.couldRead(path) ?? USUAL_DATA.test(path)))
    .map(({ path }) => path);
  const contents = await control.read(paths, MOST_DATA_BYTES);
  return contents.flatMap((content, position) =>
    mayMentionSecrets(content) ? [readDataFile(paths[position] as string, content)] : [],
  );
}
