/** Pupistry's own arguments, and those after `--`, which are Puppet's. */
export function splitAtDashes(argv: readonly string[]): [own: string[], passed: string[]] {
  const position = argv.indexOf('--');
  return position === -1 ? [[...argv], []] : [argv.slice(0, position), argv.slice(position + 1)];
}

export function hasOwnFlag(argv: readonly string[], flag: string): boolean {
  return splitAtDashes(argv)[0].includes(flag);
}
