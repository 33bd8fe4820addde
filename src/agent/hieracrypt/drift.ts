// A package holds the files for the facts in the node file. If the node has changed since, Hiera looks for others.
import { join } from 'node:path';
import { expectedOrThrow } from '../../basics/errors.js';
import { readFileIfExists } from '../../basics/files.js';
import { digLeniently, formatSteps } from '../../facts/paths.js';
import { PACKAGE_RECORD_FILE, type PackageRecord } from '../../format/data-package.js';
import { parsePackageRecord } from '../../hieracrypt/package-content.js';
import { type FactsRequest, readRealFacts } from '../../puppet/real-facts.js';
import type { Context } from '../../settings/context.js';
import { enrolAdvice, ownReader } from './own-package.js';

const LONGEST_VALUE = 100;

/** Never fails a run. */
export async function warnOfDrift({ settings, log }: Context, request: FactsRequest): Promise<void> {
  try {
    const content = await readFileIfExists(
      join(request.environmentPath, request.environment, PACKAGE_RECORD_FILE),
    );
    if (content === undefined) return;
    const record = parsePackageRecord(content);
    const real = record.facts.length === 0 ? {} : await readRealFacts(settings, request);
    const changes = findDrift(record, real, request.environment);
    if (changes.length === 0) return;
    const reader = ownReader(settings);
    log.warn(
      `This node's facts no longer match the file of ${reader.kind} ${reader.name}, so Hiera may lack files: ${changes.join('; ')}. ${enrolAdvice(reader)}`,
    );
  } catch (error) {
    const expected = expectedOrThrow(error);
    log.warn(`Cannot compare this node's facts with those of its HieraCrypt package. ${expected.message}`);
  }
}

function findDrift(record: PackageRecord, real: object, environment: string): string[] {
  const pairs = [
    { name: 'environment', built: record.environment, now: environment },
    ...record.facts.map(({ path, value }) => ({
      name: formatSteps(path),
      built: value,
      now: digLeniently(real, path),
    })),
  ];
  return pairs
    .map(({ name, built, now }) => ({ name, built: inPath(built), now: inPath(now) }))
    .filter(({ built, now }) => built !== now)
    .map(
      ({ name, built, now }) =>
        `${name} is ${now.slice(0, LONGEST_VALUE)}, not ${built.slice(0, LONGEST_VALUE)}`,
    );
}

/** In a file's name, 12 and "12" are the same, and so are nothing and "". */
function inPath(value: unknown): string {
  return JSON.stringify(value ?? '', (_, inner: unknown) =>
    typeof inner === 'number' || typeof inner === 'boolean' ? String(inner) : inner,
  );
}
