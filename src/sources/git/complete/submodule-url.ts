import { parseAddress, withoutCredentials } from '../../../basics/address.js';
import { PupistryError } from '../../../basics/errors.js';
import { localPathOf } from '../../local-path.js';

const STEPS = /^(\.\.?(\/|$))+/;
/** All that comes before the path, in a URL or in git's short form. */
const HOST = /^([^/]*:\/\/[^/]*\/?|[^/]*:\/?|\/)/;

/** As git reads `./x` and `../x`: from the URL of the repo that has the submodule. Unlike git's, it never leaves that host. */
export function submoduleUrl(given: string, parent: string): string {
  const [steps] = STEPS.exec(given) ?? [];
  if (steps === undefined) return given;
  const address = parseAddress(parent);
  const base = address.kind === 'path' && !address.isUrl ? (localPathOf(parent) ?? parent) : parent;
  const [host = ''] = HOST.exec(base) ?? [];
  const names = base.slice(host.length).split('/').filter(Boolean);
  for (const step of steps.split('/')) {
    if (step === '..' && names.pop() === undefined) {
      throw new PupistryError(`its URL ${given} climbs above the top of ${withoutCredentials(parent)}.`, {
        advice: 'Correct it in .gitmodules.',
      });
    }
  }
  const start = /[:/]$/.test(host) ? host : `${host}/`;
  return start + [...names, given.slice(steps.length)].filter(Boolean).join('/');
}
