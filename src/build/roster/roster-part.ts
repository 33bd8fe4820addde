// The roster's share of a build: its part, and what it keeps out of the tree.
import { basename } from 'node:path';
import { partFile } from '../../artifact/artifact.js';
import { writeFileAtomic } from '../../basics/files.js';
import type { Part } from '../../format/artifact-index.js';
import type { Settings } from '../../settings/schema.js';
import type { CommitTree } from '../../sources/git/commit-tree.js';
import { RecordCache, makeRoomFor } from '../../sources/record-cache.js';
import { holdsPart, partsDirectory } from '../part-cache.js';
import { findRosterSources } from './sources.js';

export interface Enrolment {
  part: Part;
  /** The files and directories of the control repo that stay out of the artifact. */
  omitted: string[];
  warnings: string[];
}

/** Undefined when the environment has no roster. Until one of its files changes, no node file is read again. */
export async function obtainRoster(
  settings: Settings,
  tree: CommitTree,
  environment: string,
): Promise<Enrolment | undefined> {
  const sources = await findRosterSources(tree);
  if (sources === undefined) return undefined;
  const directory = partsDirectory(settings);
  const records = new RecordCache<Enrolment | null>(settings);
  const key = ['roster', environment, sources.key, settings.build.hieracrypt];
  const known = records.get(key);
  if (known === null) return undefined;
  if (known !== undefined && holdsPart(directory, known.part)) return known;

  const { packRoster, rosterOfTree } = await import('./read-roster.js');
  const made = await rosterOfTree(settings, tree, environment);
  if (made === null) return void records.set(key, null);
  const { part, bytes } = packRoster(made.roster, environment);
  await writeFileAtomic(makeRoomFor(partFile(directory, part)), bytes);
  const enrolment = { part, omitted: [...made.omitted, basename(part.root)], warnings: made.warnings };
  records.set(key, enrolment);
  return enrolment;
}
