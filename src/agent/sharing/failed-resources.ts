// From the resources that Puppet says have failed to the collected ones that answer for them.
import { posix } from 'node:path';
import { groupBy } from '../../basics/group-by.js';
import type { SharedResource } from '../../format/shared-data.js';
import { LONGEST_NAME, reportedName } from '../../puppet/run-report.js';
import { scalarText } from '../../sharing/checks.js';
import { referenceOf } from '../../sharing/fit.js';

/** A file that nobody sent belongs to the nearest File above it, which its sender, rule or collector may have made recursive. */
export function failedAmong(
  resources: readonly SharedResource[],
  references: readonly string[],
): Set<SharedResource> {
  const byName = groupBy(resources, (resource) => reportedName(referenceOf(resource)));
  const folders = groupBy(
    resources.filter(({ type }) => type === 'File'),
    startOfFilesBelow,
  );
  const nearestFirst = [...folders.keys()].sort((one, other) => other.length - one.length);
  const above = (reference: string): SharedResource[] =>
    folders.get(nearestFirst.find((start) => reference.startsWith(start)) ?? '') ?? [];
  return new Set(references.flatMap((reference) => byName.get(reportedName(reference)) ?? above(reference)));
}

function startOfFilesBelow({ title, parameters }: SharedResource): string {
  const folder = posix.normalize(`${scalarText(parameters.path) ?? title}/`);
  return `File[${folder}`.slice(0, LONGEST_NAME - '...'.length);
}
