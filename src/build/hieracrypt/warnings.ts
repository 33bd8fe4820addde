// What is allowed, and yet is probably not what the site's owner expects.
import { PupistryError } from '../../basics/errors.js';
import { someOf } from '../../basics/text.js';
import { GEM_DATADIR } from '../../format/data-package.js';
import { HIERARCHY_FILE } from '../../format/environment-layout.js';
import { type DataAccess, type Grant, packagedFiles } from '../../hieracrypt/access.js';

const NAMED = 5;
const CORRECT_DATADIR = 'Correct its datadir, or list those files in build.hieracrypt_public.';
const LOOKS_LIKE_DATA = /^(hieradata|data)\/.*\.(e?yaml|yml|json|conf)$|\.eyaml$/;

export function accessWarnings(access: DataAccess): string[] {
  const none =
    access.grants.length === 0
      ? ['There are no node files, so no node gets any data. Enrol nodes with "pupistry nodes add".']
      : [];
  return [
    ...none,
    ...lackingFacts(access),
    ...widenedGlobs(access),
    ...sharedKeys(access),
    ...gemNodes(access),
    ...leftInClear(access),
  ];
}

function lackingFacts({ grants }: DataAccess): string[] {
  return [...filesBy(grants, ({ lacking }) => lacking)].map(
    ([fact, files]) =>
      `${HIERARCHY_FILE} names ${fact}, which is taken as empty because it is not in ${some(files)}.`,
  );
}

function widenedGlobs({ grants }: DataAccess): string[] {
  return [...filesBy(grants, ({ widening }) => widening)].map(
    ([variable, files]) =>
      `%{${variable}} is empty for ${some(files)}, so a glob may take in the files of every value. Check with "pupistry hieracrypt --explain".`,
  );
}

function sharedKeys({ grants }: DataAccess): string[] {
  return [...filesBy(grants, ({ key }) => [key.recipient]).values()]
    .filter((files) => files.length > 1)
    .map((files) => `${some(files)} have the same key, so each can read the others' data.`);
}

function gemNodes(access: DataAccess): string[] {
  const { grants, tree, withheld } = access;
  const certified = grants.filter(({ key }) => key.type === 'x509');
  const isInGemDatadir = ({ path }: { path: string }): boolean => path.startsWith(`${GEM_DATADIR}/`);
  const elsewhere = certified.filter((grant) => !packagedFiles(access, grant).every(isInGemDatadir));
  const inTheWay = tree.items.some(
    (item) => item.type === 'file' && isInGemDatadir(item) && !withheld.has(item.path),
  );
  const named = (list: readonly Grant[]): string => some(list.map(({ file }) => file));
  return [
    elsewhere.length > 0 &&
      `The datadir is not ${GEM_DATADIR}, the only one that nodes of the Ruby gem know. These may be such nodes: ${named(elsewhere)}.`,
    inTheWay &&
      certified.length > 0 &&
      `Nodes of the Ruby gem lose their data when ${GEM_DATADIR} also holds public files. These may be such nodes: ${named(certified)}.`,
  ].filter((warning) => warning !== false);
}

/** A slip in a datadir's name must not be all that it takes to publish the data. */
export function refuseIfDataIsMissed(access: DataAccess): void {
  const fault = missedData(access);
  if (fault !== undefined) throw new PupistryError(fault, { advice: CORRECT_DATADIR });
}

/** For a review of who reads what: why a node may read less than it should. */
export function coverageWarnings(access: DataAccess): string[] {
  const fault = missedData(access);
  return fault === undefined ? leftInClear(access) : [`${fault} A build stops for that. ${CORRECT_DATADIR}`];
}

function missedData(access: DataAccess): string | undefined {
  const missed = clearFiles(access).filter((path) => LOOKS_LIKE_DATA.test(path));
  if (missed.length === 0 || coversAnyFile(access)) return undefined;
  return `${HIERARCHY_FILE} covers no file at all, so ${some(missed)} would be in clear.`;
}

function coversAnyFile({ tree, rules }: DataAccess): boolean {
  return tree.items.some(({ type, path }) => type === 'file' && rules.levelOf(path) !== undefined);
}

function clearFiles({ tree, withheld, isPublic }: DataAccess): string[] {
  return tree.items
    .filter(({ type, path }) => type === 'file' && !withheld.has(path) && !isPublic(path))
    .map(({ path }) => path);
}

function leftInClear(access: DataAccess): string[] {
  const clear = clearFiles(access);
  const unnamed = clear.filter((path) => LOOKS_LIKE_DATA.test(path));
  const ofModules = clear.filter((path) => path.endsWith(`/${HIERARCHY_FILE}`));
  const advice = 'List it in build.hieracrypt_public if that is meant.';
  return [
    !coversAnyFile(access) && `${HIERARCHY_FILE} covers no file of the control repo, so nothing is withheld.`,
    unnamed.length > 0 &&
      `No level of ${HIERARCHY_FILE} covers ${some(unnamed)}, which every node can read. ${advice}`,
    ofModules.length > 0 && `A module's own data is not encrypted: ${some(ofModules)}. ${advice}`,
  ].filter((warning) => warning !== false);
}

function filesBy(grants: readonly Grant[], keysOf: (grant: Grant) => string[]): Map<string, string[]> {
  const files = new Map<string, string[]>();
  for (const grant of grants) {
    for (const key of keysOf(grant)) {
      if (!files.has(key)) files.set(key, []);
      files.get(key)?.push(grant.file);
    }
  }
  return files;
}

function some(names: readonly string[]): string {
  return someOf(names, NAMED);
}
