// What follows `--` on a command line.
import { UsageError } from '../basics/errors.js';

const FOR_MANIFESTS = 'Name a manifest with --manifest, before the "--".';
const READ_BY_US = 'Pupistry reads that file for its own result.';

/** Pupistry sets these itself, so they would be ignored or would break the run. */
const RESERVED = new Map([
  ['--environment', 'Put --environment before the "--".'],
  ['--environmentpath', 'To apply code of your own, use "apply --local DIR".'],
  ['--pluginfactdest', 'Give facts with --fact or --facts-file, before the "--".'],
  ['--lastrunfile', READ_BY_US],
  ['--lastrunreport', READ_BY_US],
  ['--manifest', FOR_MANIFESTS],
  ['--catalog', FOR_MANIFESTS],
  ['--execute', FOR_MANIFESTS],
  ['-e', FOR_MANIFESTS],
]);

const PRINTS_AND_ENDS = /^(-h|-V|--(help|version|configprint|genconfig|genmanifest))(=|$)/;

export function checkPassedArguments(args: readonly string[]): void {
  for (const [position, arg] of args.entries()) {
    const name = arg.replace(/=.*/s, '');
    const isManifest = /^[^-].*\.pp$/s.test(arg) && args[position - 1] !== '--default_manifest';
    const isStray = position === 0 && !arg.startsWith('-');
    const advice = isManifest || isStray ? FOR_MANIFESTS : RESERVED.get(name);
    if (advice !== undefined) throw new UsageError(`"${name}" cannot be passed to Puppet.`, { advice });
    if (arg === '--')
      throw new UsageError('"--" is given twice.', { advice: "The second would end Puppet's options." });
  }
}

/** Whether Puppet will leave the machine as it is. */
export function changesNothing(args: readonly string[]): boolean {
  const noop = args.findLast((arg) => arg === '--noop' || arg === '--no-noop');
  return noop === '--noop' || args.some((arg) => PRINTS_AND_ENDS.test(arg));
}

const NARROWS = /^--(tags|skip_tags|default_manifest)(=|$)/;

/** Those that have Puppet apply only part of the code, each as NAME=VALUE. */
export function narrowingArguments(args: readonly string[]): string[] {
  return args.flatMap((arg, position) =>
    NARROWS.test(arg) ? [arg.includes('=') ? arg : `${arg}=${args[position + 1] ?? ''}`] : [],
  );
}
