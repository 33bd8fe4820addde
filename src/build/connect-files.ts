// Parses every Connect file of a branch, so that a typo reaches no node. A site that has none loads nothing for it.
import { decodeLeniently } from '../basics/decode.js';
import { PupistryError } from '../basics/errors.js';
import { MOST_DATA_BYTES } from '../format/data-package.js';
import { HIERARCHY_FILE } from '../format/environment-layout.js';
import type { Settings } from '../settings/schema.js';
import type { CommitTree } from '../sources/git/commit-tree.js';
import { RecordCache } from '../sources/record-cache.js';

const MOST_FAULTS = 20;

/** Gives the warnings. A site that keeps upstream's backend gets only those, since that backend is the judge. */
export async function checkConnect(settings: Settings, tree: CommitTree): Promise<string[]> {
  const records = new RecordCache<string[]>(settings);
  const key = ['connect 2', tree.key];
  const known = records.get(key);
  if (known !== undefined) return known;
  const file = await tree.findFile(HIERARCHY_FILE, { allowBrokenLink: true });
  const text = file === undefined ? '' : decodeLeniently(await tree.content(file, MOST_DATA_BYTES));
  const warnings = /\bconnect\b/.test(text) ? await parseAll(tree, text) : [];
  records.set(key, warnings);
  return warnings;
}

async function parseAll(tree: CommitTree, hierarchy: string): Promise<string[]> {
  const { CONNECT_BACKENDS, HieraConfig, isConnectLevel } = await import('../hiera/config.js');
  const config = HieraConfig.lenient(hierarchy);
  if (config?.levels().some(isConnectLevel) !== true) return [];
  const [{ RepoFiles, surveyConnect }, { FileTree }, { controlFiles }] = await Promise.all([
    import('../connect/survey.js'),
    import('../hiera/file-tree.js'),
    import('../hieracrypt/commit-data.js'),
  ]);
  const control = await controlFiles(tree);
  const repo = new RepoFiles(new FileTree(control.items), (paths, limit) => control.read(paths, limit));
  const { faults, doubts } = await surveyConnect(config, CONNECT_BACKENDS.own, repo);
  if (faults.length > 0) {
    const lines = faults
      .slice(0, MOST_FAULTS)
      .map(({ message, advice }) => [message, advice].join(' ').trim());
    const rest = faults.length - lines.length;
    throw new PupistryError([...lines, ...(rest > 0 ? [`There are ${rest} more.`] : [])].join('\n'));
  }
  const theirs = await surveyConnect(config, CONNECT_BACKENDS.upstream, repo);
  const unnamed = doubts.length - MOST_FAULTS;
  return [
    ...doubts
      .slice(0, MOST_FAULTS)
      .map(({ message }) => `${message} Nodes get no value for it. If that is meant, assign nil.`),
    ...(unnamed > 0 ? [`Connect has no value for ${unnamed} more.`] : []),
    ...theirs.faults.slice(0, MOST_FAULTS).map(({ message }) => `Connect may fail on ${message}`),
  ];
}
