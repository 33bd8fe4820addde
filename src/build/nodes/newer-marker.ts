// The file that stops an earlier release from building a branch whose pupistry/ it would not understand.
import { existsSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { writeFileAtomic } from '../../basics/files.js';
import type { Logger } from '../../basics/log.js';
import { NEWER_MARKER } from '../../format/data-package.js';
import { enrolledFolders } from '../../format/enrolment.js';
import type { Checkout } from './checkout.js';

const MARKER_TEXT = `# This branch has node files or secrets in pupistry/, which need Pupistry 3.3.0 or later.
# An earlier one would not see them. This file holds no key, and so makes it refuse the branch.
`;

export function usesHieracrypt({ items }: Checkout): boolean {
  const files = items.filter(({ type }) => type !== 'directory').map(({ path }) => path);
  return enrolledFolders(files).includes('');
}

/** Before the file that needs it, so that no interruption leaves that one alone. */
export async function writeNewerMarker(log: Logger, root: string): Promise<void> {
  const file = join(root, NEWER_MARKER);
  if (existsSync(file)) return;
  await mkdir(dirname(file), { recursive: true });
  await writeFileAtomic(file, MARKER_TEXT);
  log.info(
    `Wrote ${NEWER_MARKER}, which stops a Pupistry before 3.3.0 from building this branch. Commit it too.`,
  );
}
