// librarian-puppet's Puppetfile.lock, as a place to start from.
import { decodeText } from '../../basics/decode.js';
import { PupistryError } from '../../basics/errors.js';
import { lookalikeHint } from '../../basics/text.js';
import { LIBRARIAN_LOCK, refuseConflictMarkers } from './names.js';

const SECTION = /^(FORGE|GIT|PATH|GITHUBTARBALL|DEPENDENCIES)$/;
const OPTION = /^ {2}(\w+):(?: +(.*))?$/;
const SPEC = /^ {4}((?:[\w-]+[-/])?(\w+)) \((\d[\w.+-]{0,127})\)$/;
const NEED = /^(?: {2}| {6})([\w/-]+)!?(?: \(.*\))?$/;

export interface LibrarianModule {
  section: string;
  /** `remote`, and for git `ref` and `sha`. */
  options: Map<string, string>;
  slug: string;
  version: string;
  /** The slugs of the modules that it depends on. */
  needs: string[];
}

/** By name. There are several where it has locked two owners' modules for one directory. */
export function parseLibrarianLock(content: Uint8Array): Map<string, LibrarianModule[]> {
  const text = decodeText(content, { file: LIBRARIAN_LOCK });
  refuseConflictMarkers(LIBRARIAN_LOCK, text, 'Settle them, and run "pupistry lock" again.');
  const modules = new Map<string, LibrarianModule[]>();
  let [section, options] = ['', new Map<string, string>()];
  let last: LibrarianModule | undefined;
  for (const [position, written] of text.split('\n').entries()) {
    const refuse = (reason: string): PupistryError =>
      new PupistryError(`${LIBRARIAN_LOCK}:${position + 1}: ${reason}${lookalikeHint(text, position + 1)}.`, {
        advice: 'Restore it from git. Or delete it, and "pupistry lock --dependencies" chooses afresh.',
      });
    const line = written.trimEnd();
    const [, key, value = ''] = OPTION.exec(line) ?? [];
    const [, title = '', name, version = ''] = SPEC.exec(line) ?? [];
    const [, needed] = NEED.exec(line) ?? [];
    if (/^\s*(#|$)/.test(line)) continue;
    if (SECTION.test(line)) [section, options, last] = [line, new Map<string, string>(), undefined];
    else if (section !== '' && key !== undefined) options.set(key, value.trim());
    else if (section !== '' && name !== undefined) {
      if (section === 'GIT' && !/^([0-9a-f]{40}|[0-9a-f]{64})$/.test(options.get('sha') ?? ''))
        throw refuse(`${title} has no whole commit id as its sha`);
      last = { section, options, slug: title.replace('/', '-'), version, needs: [] };
      modules.set(name, [...(modules.get(name) ?? []), last]);
    } else if (section !== '' && needed !== undefined) last?.needs.push(needed.replace('/', '-'));
    else throw refuse('librarian-puppet does not write such a line');
  }
  return modules;
}
