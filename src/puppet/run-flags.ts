// What a command line adds to a run of Puppet.
import { posix } from 'node:path';
import { UsageError } from '../basics/errors.js';
import type { Logger } from '../basics/log.js';
import { type Facts, mergeFacts, parseGivenFacts } from '../facts/facts.js';
import { isInnerPath } from '../format/names.js';
import { checkPassedArguments } from './passed-arguments.js';

/** As they were typed. */
export interface RawRunFlags {
  manifests?: readonly string[] | undefined;
  /** Each as NAME=VALUE. */
  facts?: readonly string[] | undefined;
  factsFiles?: readonly string[] | undefined;
  /** What followed `--`. */
  puppetArgs?: readonly string[] | undefined;
}

export interface RunFlags {
  manifests: readonly string[];
  /** Their names are in lower case. */
  facts: Facts;
  args: readonly string[];
}

/** Throws a UsageError for whatever cannot be used. */
export async function readRunFlags(flags: RawRunFlags, log?: Logger): Promise<RunFlags> {
  const { manifests = [], puppetArgs: args = [] } = flags;
  checkPassedArguments(args);
  return { manifests: parseManifestFlags(manifests), facts: await readFactFlags(flags, log), args };
}

/** The files in order, and then --fact. One malformed file does not hide the next. */
export async function readFactFlags(
  { facts = [], factsFiles = [] }: RawRunFlags,
  log?: Logger,
): Promise<Facts> {
  const flagged = parseGivenFacts(facts);
  if (factsFiles.length === 0) return mergeFacts(flagged);
  const { readFactsFiles } = await import('../facts/file.js');
  return mergeFacts(...(await readFactsFiles(factsFiles, (message) => log?.warn(message))), flagged);
}

/** `given` in place of those of `own` that have the same name to Facter. */
export function overlayFacts(own: Readonly<Facts>, given: Readonly<Facts>): Facts {
  const kept = Object.entries(own).filter(([name]) => !Object.hasOwn(given, name.toLowerCase()));
  return { ...Object.fromEntries(kept), ...given };
}

export const MANIFEST_ADVICE = 'Give a path from the top of the environment, such as manifests/site.pp.';

/** The values of --manifest as plain relative paths. `label` says where they were given. */
export function parseManifestFlags(flags: readonly string[], label = '--manifest'): string[] {
  return flags.map((flag) => {
    const path = posix.normalize(flag).replace(/\/$/, '');
    if (isInnerPath(path)) return path;
    throw new UsageError(`${label} "${flag}" is not a path inside the environment.`, {
      advice: MANIFEST_ADVICE,
    });
  });
}
