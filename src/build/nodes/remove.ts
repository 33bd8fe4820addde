import { unlink } from 'node:fs/promises';
import { join } from 'node:path';
import { UsageError } from '../../basics/errors.js';
import { didYouMean } from '../../basics/suggest.js';
import { excerpt } from '../../basics/text.js';
import type { Reader } from '../../format/data-package.js';
import { readerAt } from '../../hieracrypt/readers.js';
import { filesOf, openCheckout } from './checkout.js';

export interface Removed extends Reader {
  files: string[];
}

/** It reads no file, so it also removes one that is broken, or is in both folders. */
export async function removeReader(directory: string, { kind, name }: Reader): Promise<Removed> {
  const checkout = await openCheckout(directory);
  const files = filesOf(checkout, { kind, name }).map((path) => join(checkout.root, path));
  for (const file of files) await unlink(file);
  if (files.length > 0) return { name, kind, files };

  const other = kind === 'node' ? 'group' : 'node';
  const names = checkout.items.flatMap(({ path }) => readerAt(path)?.name ?? []);
  throw new UsageError(`${checkout.root} has no ${kind} "${excerpt(name)}".`, {
    advice:
      filesOf(checkout, { kind: other, name }).length > 0
        ? `It is a ${other}: ${other === 'group' ? 'add' : 'leave out'} --group.`
        : (didYouMean(name, names) ?? '"pupistry nodes list" shows those that it has.'),
  });
}
